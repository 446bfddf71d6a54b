from contextlib import closing

from spa_gen.tables.workers import Workers


def test_results_come_in_order_with_few_tasks_read_ahead():
    taken = []

    def tasks():
        for number in range(100):
            taken.append(number)
            yield number, (number, 2)

    with closing(Workers()) as workers:
        for done, (number, square) in enumerate(workers.in_order(pow, tasks())):
            assert (number, square) == (done, done**2)
            assert len(taken) <= done + 10
    assert done == 99
