"""Weighing what a table is called, where it is listed, the type that it states and what its values look like."""

from collections import Counter
from collections.abc import Mapping, Sequence

from otolith.data import CATCH
from otolith.data.headings import words
from otolith.data.shapes import contradiction, is_shares, is_weights, is_yearly
from otolith.data.stock import SHARES
from otolith.errors import InputError
from otolith.readers.conventions import INDEX_ORDER, ROLES, TYPE_CODES, names_an_aside
from otolith.readers.documents import Claim, Document

_WEIGHTS = ("catch_weight", "stock_weight")


def objection(kind: str, document: Document) -> str:
    """Why the document's values cannot be that table, or an empty string."""
    table = document.values
    if kind == "discard_numbers" and (table is None or is_yearly(table)) and words(document.name) == ("discards",):
        return "it is not one table by age"
    if table is None or (kind == CATCH and not table.by_age):
        return ""
    if kind == CATCH and is_yearly(table) and document.type_code is not None:
        return "it has one value a year"
    if kind == CATCH and {"kg", "t", "tonnes", "tons", "mt", "kt"} & set(words(document.name)):
        return "its name gives a unit of weight"
    return contradiction(kind, table)


def as_survey(document: Document, label: str) -> Claim:
    """What a table that is named as a survey is taken as."""
    by_age = document.values is not None and document.values.by_age
    if by_age and names_an_aside(document.name):
        return Claim("", "its name says that it is about a survey, and not its index", basis="nothing")
    if document.values is not None and is_weights(document.values):
        raise InputError(
            f"{document.source} is named as a survey, but its values rise with age and barely change between years, as "
            "weights do. Name all the surveys in data.files.surveys, with it or without it."
        )
    return Claim("surveys", "its name", label)


def weigh(documents: Sequence[Document], named: Mapping[Document, Claim]) -> dict[Document, Claim]:
    """Confirm, correct or refuse what names and positions suggest, and place other files by their type codes."""
    codes = _credible_codes(documents, named)
    claims = {}
    for document in documents:
        claim, stated = named.get(document), codes.get(document)
        by_code = Claim(stated, f"its type code, {document.type_code}") if stated else None
        if claim is not None:
            claims[document] = _settled(document, claim, by_code, named, codes)
    taken = {claim.role for claim in claims.values()}
    for document, kind in codes.items():
        if document not in claims and kind not in taken:
            claims[document] = Claim(kind, f"its type code, {document.type_code}", basis="code")
    return _with_landed_part(claims)


def _credible_codes(documents: Sequence[Document], named: Mapping[Document, Claim]) -> dict[Document, str]:
    """Codes are often copied from file to file. One counts if no other file has it and the values suit it.

    None counts in a folder where most named files have a code that differs from their name.
    """
    coded = [document for document in documents if document.type_code is not None]
    compared = [d for d in coded if d in named and named[d].role in INDEX_ORDER and not objection(named[d].role, d)]
    agreeing = sum(TYPE_CODES.get(d.type_code or 0) == named[d].role for d in compared)
    if len(compared) > 2 and agreeing < len(compared) / 2:
        return {}
    kinds = {document: TYPE_CODES.get(document.type_code or 0) for document in coded}
    suited = {d: kind for d, kind in kinds.items() if kind is not None and _suits(kind, d)}
    uses = Counter(document.type_code for document in suited)
    return {document: kind for document, kind in suited.items() if uses[document.type_code] == 1}


def _suits(kind: str, document: Document) -> bool:
    table = document.values
    if table is None or objection(kind, document):
        return False
    if kind == "landings":
        return not is_shares(table)
    if kind in SHARES:
        return is_shares(table)
    return kind == "natural_mortality" or not is_yearly(table)


def _settled(
    document: Document,
    claim: Claim,
    by_code: Claim | None,
    named: Mapping[Document, Claim],
    codes: Mapping[Document, str],
) -> Claim:
    against = objection(claim.role, document)
    if against and by_code is not None:
        return Claim(by_code.role, f"{by_code.reason}; it is not {ROLES[claim.role]}, since {against}")
    if against and claim.role == "discard_numbers":
        return Claim("", against)
    if against and claim.role == "landings":
        if document.is_labelled and not any(its.role in (CATCH, "landed_numbers") for its in named.values()):
            return Claim("landed_numbers", f"{claim.reason}, and {against}")
        return Claim("", f"it is not total landings, since {against}")
    if against and claim.role == CATCH and document.values is not None and is_yearly(document.values):
        return Claim("yearly_catch", f"{claim.reason}, and {against}")
    if against:
        raise _conflict(document, claim, against)
    if by_code is None or claim.role not in INDEX_ORDER:
        return claim
    if by_code.role == claim.role:
        return Claim(claim.role, f"{claim.reason} and {by_code.reason}", claim.label)
    rivals = [other for other, its in named.items() if its.role == by_code.role]
    swapped = any(codes.get(rival) == claim.role and rival.values != document.values for rival in rivals)
    stands_in = {claim.role, by_code.role} == set(_WEIGHTS) or not (document.values and document.values.values.any())
    if swapped or not (rivals or stands_in):
        raise _conflict(document, claim, f"{by_code.reason}, is that of {ROLES[by_code.role]}")
    return claim


def _conflict(document: Document, claim: Claim, against: str) -> InputError:
    return InputError(
        f"{document.source} would hold {ROLES[claim.role]}, going by {claim.reason}, but {against}. "
        f'If it does, set data.files.{claim.role}="{document.key}". If not, rename it, or name it for another table.'
    )


def _with_landed_part(claims: dict[Document, Claim]) -> dict[Document, Claim]:
    """Beside FLR's codes for discards or the whole catch, codes 2 and 3 mean the landed part."""
    codes = {
        document.type_code or 0
        for document, claim in claims.items()
        if claim.role == TYPE_CODES.get(document.type_code or 0)
    }
    landed = {2: (CATCH, "landed_numbers", {22, 25}), 3: ("catch_weight", "landing_weight", {23, 26})}
    for document, claim in claims.items():
        whole, part, others = landed.get(document.type_code or 0, ("", "", set()))
        if claim.role == whole and codes & others and claim.basis in ("code", "place"):
            claims[document] = Claim(part, f"its type code, {document.type_code}, beside {min(codes & others)}")
    return claims
