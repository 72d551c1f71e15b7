"""A bounded classroom on 127.0.0.1: 30 users move a slider once a second while ten of them run sweeps.

It runs three times: undisturbed, with a worker killed midway, and with Redis stopped midway. Given numbers of users, it
runs once for each, on a new server that is warming its cache.
"""

import itertools
import random
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException

import numpy as np
import psutil

from benchmarks.harness import Browser, dashboard, redis_server, redis_url

USERS, SWEEPERS, SECONDS = 30, 10, 60
PLOTS = ("beam", "correlation", "spectrum")  # the first of /geometry, /orthogonality and /estimation


class Classroom:
    def __init__(self, url):
        self.browser, self.failures, self.wrong, self.sweeps = Browser(url), [], [], []

    def slide(self, user, rng):
        """One uncached step. The answer's own record must name this user's values."""
        values = {"seed": user, "snr": round(rng.uniform(10, 50), 6), "sep": round(rng.uniform(0.1, 0.5), 6)}
        start = time.perf_counter()
        try:
            plot = PLOTS[user % 3]
            origin = self.browser.call(plot, values)[plot]["layout"]["meta"]["origin"]
            if any(origin[f"scene_{key}"] != value for key, value in values.items()):
                self.wrong.append(user)
        except (OSError, HTTPException) as error:
            self.failures.append(error)
        return time.perf_counter() - start

    def student(self, user, end):
        rng, times = random.Random(user), []
        while (tick := time.monotonic()) < end:
            time.sleep(rng.random())  # anywhere within its second
            times.append(self.slide(user, rng))
            time.sleep(max(tick + 1 - time.monotonic(), 0))
        return times

    def sweeper(self, user, end):
        for seed in itertools.count(100 * user + 100):
            values = {"seed": seed, "trials": 20}
            self.sweeps.append((values, self.browser.study("estimation", values, self.failures)))
            if time.monotonic() > end:
                return


def megabytes(server):
    return sum(one.memory_info().rss for one in psutil.Process(server.pid).children()) / 1e6


def lesson(name, server, disturb, users=USERS):
    room, rng = Classroom(server.url), random.Random(-1)
    idle = [(time.sleep(0.1), room.slide(step % 3, rng))[1] for step in range(120)][20:]
    end, memory = time.monotonic() + SECONDS, []
    threading.Timer(SECONDS / 2, disturb).start()
    with ThreadPoolExecutor(users + SWEEPERS) as pool:
        students = [pool.submit(room.student, user, end) for user in range(users)]
        sweepers = [pool.submit(room.sweeper, user, end) for user in range(SWEEPERS)]
        for _ in range(4):
            time.sleep(SECONDS / 4)
            memory.append(round(megabytes(server)))
        busy = np.concatenate([student.result() for student in students])
        for sweeper in sweepers:
            sweeper.result()
    with tempfile.TemporaryDirectory() as cache, dashboard(cache) as quiet, ThreadPoolExecutor(2) as pool:
        same = sum(pool.map(lambda one: Browser(quiet.url).study("estimation", one[0]) == one[1], room.sweeps))
    idle_p95, p95 = np.percentile(idle, 95) * 1e3, np.percentile(busy, 95) * 1e3
    print(
        f"{name}: {len(busy)} slider steps, p95 {p95:.0f} ms against {idle_p95:.0f} idle ({p95 / idle_p95:.1f} times)"
    )
    print(f"  {len(room.failures)} failed requests, {len(room.wrong)} wrong answers, workers' memory {memory} MB")
    print(f"  {len(room.sweeps)} sweeps finished, {same} of them identical to a quiet server's", flush=True)


def main():
    for users in map(int, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as cache, dashboard(cache, WARM=1) as server:
            time.sleep(10)  # so that it has begun
            lesson(f"{users} users", server, lambda: None, users)
    if sys.argv[1:]:
        return
    with tempfile.TemporaryDirectory() as cache:
        with dashboard(f"{cache}/a") as server:
            lesson("undisturbed", server, lambda: None)
        with dashboard(f"{cache}/b") as server:
            lesson("worker killed", server, lambda: psutil.Process(server.pid).children()[0].kill())
        with redis_server() as redis, dashboard(f"{cache}/c", REDIS_URL=redis_url(redis)) as server:
            lesson("Redis stopped", server, redis.kill)


if __name__ == "__main__":
    main()
