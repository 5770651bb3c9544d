"""Check and copy what users pass, or say what is wrong with it. Nothing later checks it again."""
