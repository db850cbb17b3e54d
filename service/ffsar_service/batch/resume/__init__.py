"""What lets a run take up an earlier one's work. docs/operating/reprocessing.md gives the rules.

`origins` says what a file is made from, `receipts` shows that it is whole, and `kept` holds an unfinished run's work.
`superseded` finds the files that a longer pass has taken the place of.
"""
