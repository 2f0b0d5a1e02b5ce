"""Running scenarios × agents × seeds, and storing and reading the results.

A *point* is one scenario of a grid. A *job* is one agent at one point, with one training seed if it
is a learner (an agent that is trained first). A job's stored result is its *record*, and a folder's
records are a *study*.

    plan.py      lists the jobs; loading.py and sources.py find their agents and their code
    running.py   hands the jobs to workers.py, where work.py does each one
    folder.py    stores the results, and lists the jobs in sweep.json (see manifest.py)
    study.py     reads a folder back; joining.py reads several folders as one study
    rows.py      turns a record into a row of results.csv
"""
