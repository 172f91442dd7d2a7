"""A table among threads and processes, and when it or its mount ends."""

import contextlib
import copy
import errno
import multiprocessing
import operator
import os
import pickle
import signal
import threading
import time
import unittest
from concurrent.futures import ThreadPoolExecutor

from support import OnHost, OnMount, OnOwnMount, grainfs, harness, np, unsanitized, values


def descriptors_of(path):
    count = 0
    for name in os.listdir("/proc/self/fd"):
        with contextlib.suppress(FileNotFoundError):
            count += os.readlink(f"/proc/self/fd/{name}") == path
    return count


class Lifetime:
    def setUp(self):
        super().setUp()
        self.data = values()
        self.table = self.table_of(self.data)
        self.ids = np.random.default_rng(0).integers(0, 1000, 3000)

    def read_until_closed(self, table, started):
        with self.assertRaisesRegex(ValueError, "closed"):
            while True:
                self.assert_same(table[self.ids], self.data[self.ids])
                started.set()

    def test_a_closed_table_refuses_everything(self):
        with self.table as table:
            self.assertFalse(table.closed)
        table.close()
        self.assertTrue(table.closed)
        for use in (lambda: table[0], lambda: table[[]], lambda: table[:0], table.__enter__,
                    lambda: table.bag([], []), lambda: pickle.dumps(table)):
            self.assertRaisesRegex(ValueError, "closed", use)
        self.assertEqual(len(table), 1000)

    def test_the_file_is_let_go_though_an_error_is_kept(self):
        try:
            self.table[1000]
        except IndexError as error:
            kept = error
        self.assertEqual(descriptors_of(self.table.path), 1)
        self.table.close()
        self.assertEqual(descriptors_of(self.table.path), 0)
        self.assertIsNotNone(kept.__traceback__)

    def test_a_dropped_table_closes(self):
        grainfs.Table(self.table.path, 8)[0]
        self.assertEqual(descriptors_of(self.table.path), 1)

    def test_close_while_threads_read(self):
        other = self.table_of(-self.data, "other").path
        with ThreadPoolExecutor(4) as pool:
            for _ in range(10):
                table = grainfs.Table(self.table.path, 8)
                events = [threading.Event() for _ in range(4)]
                readers = [pool.submit(self.read_until_closed, table, event) for event in events]
                for event in events:
                    event.wait(10)
                table.close()
                # This would take the descriptor's number, if it had been closed under the readers.
                with grainfs.Table(other, 8):
                    for reader in readers:
                        reader.result()
        self.assertEqual(descriptors_of(self.table.path), 1)

    @unittest.skipIf(harness.SANITIZED, "a child can inherit ASan's allocator locked")
    def test_fork_while_a_thread_reads(self):
        def child():
            self.assert_same(self.table[self.ids], self.data[self.ids])
            self.table.close()

        with ThreadPoolExecutor(1) as pool, self.table:
            reader = pool.submit(self.read_until_closed, self.table, threading.Event())
            for _ in range(5):
                process = multiprocessing.get_context("fork").Process(target=child)
                process.start()
                process.join()
                self.assertEqual(process.exitcode, 0)
            self.assert_same(self.table[7], self.data[7])
        reader.result()

    def test_copies_are_independent(self):
        copies = [copy.copy(self.table), copy.deepcopy(self.table)]
        for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
            pickled = pickle.dumps(self.table, protocol)
            self.assertLess(len(pickled), 1000)
            copies.append(pickle.loads(pickled))
        self.table.close()
        for table in copies:
            with table:
                self.assert_same(table[[9, 1]], self.data[[9, 1]])

    def test_a_pickle_outlives_chdir_and_a_changed_link(self):
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.dir)
        np.save("first.npy", self.data.reshape(500, 4, 4))
        os.symlink("first.npy", "current")
        with grainfs.Table.from_npy("current") as table:
            os.remove("current")
            os.chdir("/")
            with pickle.loads(pickle.dumps(table)) as again:
                self.assert_same(again[:], self.data.reshape(500, 4, 4))

    def test_a_pickle_keeps_its_length(self):
        pickled = pickle.dumps(self.table)
        os.truncate(self.table.path, 40000)
        with pickle.loads(pickled) as table:
            self.assertEqual(len(table), 1000)
        os.truncate(self.table.path, 320)
        self.assertRaises(grainfs.ShortFileError, pickle.loads, pickled)

    @unsanitized
    def test_rows_and_errors_come_back_from_a_spawned_process(self):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            self.assert_same(pool.apply(operator.getitem, (self.table, [3])), self.data[[3]])
            self.assertRaises(grainfs.IdTypeError, pool.apply, operator.getitem, (self.table, 0.5))


class Host(Lifetime, OnHost):
    pass


class Mount(Lifetime, OnMount):
    pass


class Daemon(OnOwnMount):
    def setUp(self):
        super().setUp()
        self.data = values()
        self.table_of(self.data).close()
        self.mount.remount()
        self.table = self.closing(grainfs.Table(self.dir / "table", 8))

    def test_other_threads_run_and_may_close_during_a_gather(self):
        # Were the GIL held, this thread could never wake the daemon that the gather waits for.
        with ThreadPoolExecutor(1) as pool:
            os.kill(self.mount.pid, signal.SIGSTOP)
            try:
                time.sleep(0.05)
                rows = pool.submit(operator.getitem, self.table, np.array([5, 900]))
                harness.wait_until(rows.running, "the thread")
                time.sleep(0.3)
                self.assertFalse(rows.done())
                self.table.close()
            finally:
                os.kill(self.mount.pid, signal.SIGCONT)
            self.assert_same(rows.result(), self.data[[5, 900]])
        self.mount.umount()

    def test_a_forked_child_reads_in_process(self):
        self.table[0]
        process = multiprocessing.get_context("fork").Process(target=self.table.bag,
                                                              args=([range(100)],))
        process.start()
        process.join()
        harness.wait_until(lambda: self.served() == 101, "the child's reads to be counted", 10)

    def test_a_dead_daemon_is_an_error(self):
        self.table[0]
        self.mount.kill()
        with self.assert_errno(errno.ENOTCONN, errno.ECONNABORTED):
            self.table[0]


if __name__ == "__main__":
    harness.main()
