"""Universities in the vocabulary and proportions of the Lehigh University Benchmark, as a stream or a dump.

A university has about 140,000 triples and depends only on its number and the seed. The proportions are the
benchmark's, but the random choices are not those of its own generator, so answers differ from published ones.
"""

import argparse
import random
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice

from sparqlwatch.datasets import writing
from sparqlwatch.model.terms import RDF_TYPE, Term
from sparqlwatch.model.times import parse_duration, parse_instant

UB = "http://www.lehigh.edu/~zhp2/2004/0401/univ-bench.owl#"

# The members of each rank in a department, and the publications of each member.
_FACULTY = {
    "FullProfessor": ((7, 10), (15, 20)),
    "AssociateProfessor": ((10, 14), (10, 18)),
    "AssistantProfessor": ((8, 11), (5, 10)),
    "Lecturer": ((5, 7), (0, 5)),
}
_STAFF = ("Faculty", "Employee", "Person")
_INFERRED = {
    **dict.fromkeys(("FullProfessor", "AssociateProfessor", "AssistantProfessor"), ("Professor", *_STAFF)),
    **dict.fromkeys(("UndergraduateStudent", "GraduateStudent"), ("Student", "Person")),
    **dict.fromkeys(("University", "Department", "ResearchGroup"), ("Organization",)),
    "Lecturer": _STAFF,
    "Course": ("Work",),
    "GraduateCourse": ("Course", "Work"),
}
_DEGREE_UNIVERSITIES = 1000
_SHUFFLED_UNIVERSITIES = 10


def triples(universities: int = 1, *, seed: int = 0, shuffled: bool = False, inferred: bool = False) -> Iterator[str]:
    """Distinct triples, each its three terms joined by spaces. Shuffling mixes ten universities at a time."""
    chance = random.Random(f"{seed}/order")
    typed: set[int] = set()
    group = _SHUFFLED_UNIVERSITIES if shuffled else 1
    for first in range(0, universities, group):
        numbers = range(first, min(first + group, universities))
        lines = list(chain.from_iterable(_University(number, seed, inferred, typed).lines for number in numbers))
        if shuffled:
            chance.shuffle(lines)
        yield from lines


def events(lines: Iterable[str], size: int = 500, *, start: int = writing.START, step: int = 1000) -> Iterator[str]:
    """N-Quads events of `size` triples, `step` milliseconds apart."""
    source = iter(lines)
    for number in count():
        if not (batch := list(islice(source, size))):
            return
        yield writing.event_text(f"<http://example.org/lubm/event{number}>", start + number * step, batch)


class _University:
    def __init__(self, number: int, seed: int, inferred: bool, typed: set[int]) -> None:
        """`typed` holds the universities that already have their type triple."""
        self.lines: list[str] = []
        self._chance = random.Random(f"{seed}/{number}")
        self._inferred, self._typed = inferred, typed
        self._host = ""
        university = self._university(number)
        self._say(university, "name", f'"University{number}"')
        for department in range(self._chance.randint(15, 25)):
            self._host = f"Department{department}.University{number}.edu"
            self._department(department, university)

    def _say(self, subject: Term, predicate: str, *values: Term) -> None:
        self.lines += [f"{subject} <{UB}{predicate}> {value}" for value in values]

    def _type(self, subject: Term, kind: str) -> None:
        kinds = (kind, *_INFERRED.get(kind, ())) if self._inferred else (kind,)
        self.lines += [f"{subject} {RDF_TYPE} <{UB}{name}>" for name in kinds]

    def _new(self, kind: str, number: int, under: Term | None = None) -> Term:
        subject = f"{under[:-1] if under else f'<http://www.{self._host}'}/{kind}{number}>"
        self._type(subject, kind)
        if kind != "ResearchGroup":
            self._say(subject, "name", f'"{kind}{number}"')
        return subject

    def _person(self, kind: str, number: int, relation: str) -> Term:
        person = self._new(kind, number)
        self._say(person, relation, f"<http://www.{self._host}>")
        self._say(person, "emailAddress", f'"{kind}{number}@{self._host}"')
        self._say(person, "telephone", '"xxx-xxx-xxxx"')
        return person

    def _university(self, number: int) -> Term:
        university = f"<http://www.University{number}.edu>"
        if number not in self._typed:
            self._typed.add(number)
            self._type(university, "University")
        return university

    def _degree(self, person: Term, degree: str) -> None:
        self._say(person, f"{degree}DegreeFrom", self._university(self._chance.randrange(_DEGREE_UNIVERSITIES)))

    def _department(self, number: int, university: Term) -> None:
        chance, department = self._chance, f"<http://www.{self._host}>"
        self._type(department, "Department")
        self._say(department, "name", f'"Department{number}"')
        self._say(department, "subOrganizationOf", university)
        for group in range(chance.randint(10, 20)):
            self._say(self._new("ResearchGroup", group), "subOrganizationOf", department)
        courses: dict[str, list[Term]] = {"Course": [], "GraduateCourse": []}
        papers: list[Term] = []
        faculty = {rank: self._faculty(rank, courses, papers) for rank in _FACULTY}
        head = chance.choice(faculty["FullProfessor"])
        self._say(head, "headOf", department)
        if self._inferred:
            self._type(head, "Chair")
        professors = [member for rank, members in faculty.items() if rank != "Lecturer" for member in members]
        staff = sum(map(len, faculty.values()))
        for index in range(chance.randint(8 * staff, 14 * staff)):
            student = self._person("UndergraduateStudent", index, "memberOf")
            self._say(student, "takesCourse", *chance.sample(courses["Course"], chance.randint(2, 4)))
            if chance.random() < 0.2:
                self._say(student, "advisor", chance.choice(professors))
        self._graduates(chance.randint(3 * staff, 4 * staff), professors, courses, papers)

    def _faculty(self, rank: str, courses: dict[str, list[Term]], papers: list[Term]) -> list[Term]:
        chance = self._chance
        members, publications = _FACULTY[rank]
        people = [self._person(rank, index, "worksFor") for index in range(chance.randint(*members))]
        for person in people:
            for kind, taught in courses.items():
                for _ in range(chance.randint(1, 2)):
                    taught.append(self._new(kind, len(taught)))
                    self._say(person, "teacherOf", taught[-1])
            for degree in ("undergraduate", "masters", "doctoral"):
                self._degree(person, degree)
            if rank != "Lecturer":
                self._say(person, "researchInterest", f'"Research{chance.randrange(30)}"')
            for index in range(chance.randint(*publications)):
                papers.append(self._new("Publication", index, person))
                self._say(papers[-1], "publicationAuthor", person)
        return people

    def _graduates(self, size: int, professors: list[Term], courses: dict[str, list[Term]], papers: list[Term]) -> None:
        chance = self._chance
        students = [self._person("GraduateStudent", index, "memberOf") for index in range(size)]
        for student in students:
            self._say(student, "takesCourse", *chance.sample(courses["GraduateCourse"], chance.randint(1, 3)))
            self._degree(student, "undergraduate")
            self._say(student, "advisor", chance.choice(professors))
            for paper in chance.sample(papers, chance.randint(0, 5)):
                self._say(paper, "publicationAuthor", student)
        chance.shuffle(students)
        teaching = min(chance.randint(size // 5, size // 4), len(courses["Course"]))
        for student, course in zip(students, chance.sample(courses["Course"], teaching), strict=False):
            self._type(student, "TeachingAssistant")
            self._say(student, "teachingAssistantOf", course)
        for student in students[teaching : teaching + chance.randint(size // 4, size // 3)]:
            self._type(student, "ResearchAssistant")


def main() -> None:
    parser = argparse.ArgumentParser("python -m sparqlwatch.datasets.lubm", description="Write LUBM data as N-Quads.")
    parser.add_argument("--universities", type=writing.positive, default=1, help="default: 1")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--shuffle", action="store_true", help="mix the order of the triples")
    parser.add_argument("--inferred", action="store_true", help="add the types that the ontology implies")
    parser.add_argument("--event-size", type=writing.positive, default=500, help="triples an event (default: 500)")
    parser.add_argument("--step", default="1s", help="time between events (default: 1s)")
    parser.add_argument("--start", default="2024-01-01T00:00:00Z", help="the first event's time (default: %(default)s)")
    parser.add_argument("--plain", action="store_true", help="write N-Triples, with no events")

    def generate(given: argparse.Namespace) -> Iterable[str]:
        lines = triples(given.universities, seed=given.seed, shuffled=given.shuffle, inferred=given.inferred)
        if given.plain:
            return (f"{line} .\n" for line in lines)
        return events(lines, given.event_size, start=parse_instant(given.start), step=parse_duration(given.step))

    writing.run(parser, generate)


if __name__ == "__main__":
    main()
