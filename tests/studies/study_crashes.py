"""Work for real workers that needs no solver, and so starts quickly."""

import os


def work(task, begin):
    for place, label in enumerate(task.labels):
        begin(place)
        if label == "poison" and place not in task.fatal:
            os._exit(9)
        print("Solvers print.", flush=True)
    begin(None)
    return {"fatal": sorted(task.fatal), "threads": os.environ.get("OPENBLAS_NUM_THREADS")}


def never_begins(task, begin):
    os._exit(7)


class Listener(dict):
    def advanced(self, chunk, count):
        pass

    def finished(self, task, parts):
        assert task.chunk not in self
        self[task.chunk] = parts
