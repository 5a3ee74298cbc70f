"""Reading what other ranks hold in memory, with collective calls alone."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dynsc_hpc.parallel.messages import pack, portable, unpack
from dynsc_hpc.parallel.team import Team


class RequestExchange:
    """In each exchange, every rank may put one request to all ranks, and answers those of the others.

    So either all ranks `ask` equally often, or they do so inside `serving`, where each may ask as often as it likes.
    """

    def __init__(self, team: Team) -> None:
        self._team = team
        self.sources: dict[Hashable, Callable[[Any], Any]] = {}
        """What answers the requests, by name. All ranks have the same names."""

    def ask(self, source: Hashable, request: Any) -> list[Any]:
        """Every rank's answer. The error of a rank that could not answer is raised here."""
        answers = self._answer(self._team.allgather((source, request)))
        for answer in answers:
            if isinstance(answer, Exception):
                raise answer
        return answers

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Surround rank-local work. A rank that is done with it goes on answering until all are. Collective."""
        try:
            yield
        finally:
            while self.sources and any(requests := self._team.allgather(None)):
                self._answer(requests)

    def _answer(self, requests: list[Any]) -> list[Any]:
        team, answers = self._team, []
        for request in requests:
            try:
                answers.append(request and self.sources[request[0]](request[1]))
            except Exception as error:
                answers.append(portable(error, team.rank))
        if team.size == 1:
            return answers
        own, answers[team.rank] = answers[team.rank], None
        messages = [pack(answer) for answer in answers]
        sent = np.array([message.size for message in messages])
        received = np.empty_like(sent)
        team.wait(team.comm.Ialltoall(sent, received))
        outgoing, incoming = np.concatenate(messages), np.empty(received.sum(), np.uint8)
        team.wait(team.comm.Ialltoallv([outgoing, sent.tolist()], [incoming, received.tolist()]))
        answers = [unpack(message) for message in np.split(incoming, np.cumsum(received[:-1]))]
        answers[team.rank] = own
        return answers
