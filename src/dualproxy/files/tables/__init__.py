"""What users' tables mean. docs/tables.md gives their forms, and `files.study` is the way in.

`loads`, `dispatches`, `costs` and `changes` each read one kind of table, and `joining` puts them
together. The other modules are what these share.
"""
