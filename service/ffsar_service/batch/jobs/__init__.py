"""Runs tasks in this process, in processes of its own or on a cluster. docs/operating/reprocessing.md is the manual.

`crew` chooses and starts the executor, `dispatch` hands it the tasks, and `worker` is what runs them there.
"""
