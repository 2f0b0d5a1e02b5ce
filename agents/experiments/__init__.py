"""Running scenarios × agents × seeds, and storing and reading the results.

A *point* is one scenario of a grid. A *job* is one agent at one point, with one training seed if it
is a learner. What is stored of a job is its *record*, and a folder's records are a *study*.

    plan.py      lists the jobs; loading.py and sources.py find their agents and their code
    running.py   hands them to workers.py, where work.py does each one
    folder.py    stores what they give, and lists them in manifest.py's sweep.json
    study.py     reads a folder again; joining.py reads several as one
    rows.py      turns a record into a row of results.csv
"""
