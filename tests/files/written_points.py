"""Three points of one process, written in every format and in many spellings."""

import gzip
import io
import re
from dataclasses import replace

import numpy as np
from hypothesis import settings

import loopdag

LEGS = {"a": 0.0, "b": 0.0, "t": 173.0**2, "tbar": 173.0**2, "h": 125.0**2}
NAMES = [f"{leg}_{component}" for leg in LEGS for component in ("E", "px", "py", "pz")]
SIGNS = np.array([1, 1, -1, -1, -1])[:, None]
MOMENTA, WEIGHTS = loopdag.rambo(3, 3000.0, list(LEGS.values())[2:], seed=1)
PHYSICAL = MOMENTA * SIGNS
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def process_of(legs, incoming=2, **more):
    plan = loopdag.Plan(legs, [loopdag.Diagram(list(legs), [1.0] * len(legs), 0)])
    return loopdag.Process("", plan, tuple(j < incoming for j in range(len(legs))), 1.0, 1e-8, None, None, **more)


PROCESS = process_of(LEGS)


def table(rows=PHYSICAL, header=None, sep=",", spell=repr, width=20):
    lines = [sep.join(map(spell, row)) for row in np.reshape(rows, (-1, width)).tolist()]
    return "\n".join([sep.join(header), *lines] if header else lines) + "\n"


def events(points=PHYSICAL, order=range(5), spell="{:+.10e}".format, weights=WEIGHTS):
    text = '<LesHouchesEvents version="3.0">\n<header>\n pt < 20 & <event>\n</header>\n<init>\n1 1\n</init>\n'
    for p, weight in zip(points, np.resize(weights, len(points)).tolist()):
        rows = [((21, 21, 6, -6, 25)[j], -1 if j < 2 else 1, p[j]) for j in order]
        rows.insert(2, (23, 2, p[2] + p[3]))
        text += f"<event>\n6 1 {weight!r} 91 0.007 0.1\n"
        text += "".join(f"{c} {s} 0 0 0 0 {' '.join(map(spell, np.roll(q, -1)))} 0 0 9\n" for c, s, q in rows)
        text += "#note\n<rwgt>\n<wgt id='1'> 2 </wgt>\n</rwgt>\n</event>\n"
    return text + "</LesHouchesEvents>\n"


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def npz(save=np.savez, **arrays):
    save(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def assert_true_points(p):
    unit = abs(p).max(axis=(1, 2), keepdims=True)
    assert abs(p.sum(axis=1, keepdims=True) / unit).max() < 2e-14
    assert abs((p**2 @ [1, -1, -1, -1] - list(LEGS.values())) / unit[..., 0] ** 2).max() < 2e-14


def comma(x):
    return repr(x).replace(".", ",")


def numbered(*forms):
    return [form.format(j) for j in range(1, 6) for form in forms]


CSV, BARE, LAST = table(header=NAMES), table(), np.roll(PHYSICAL, -1, axis=-1)
MASSES = np.broadcast_to(np.sqrt(list(LEGS.values()))[:, None], (3, 5, 1))
SHUFFLE = np.random.default_rng(0).permutation(20)
BLOCKS = [table(p, sep=" ", width=4) for p in PHYSICAL]
BY_NAME = "Event,Particle,pz,py,px,E\n" + "".join(
    f"{k},{list(LEGS)[j]},{table(p[j, ::-1], width=4)}" for k, p in enumerate(PHYSICAL) for j in (3, 2, 4, 1, 0)
)
SAME = {
    **{name: CSV.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Impulse f\xfcr Jos\xe9\n" + CSV).encode("cp1252"),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "gzip members": gzip.compress(CSV[:300].encode()) + gzip.compress(CSV[300:].encode()) + bytes(9),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.strip(),
    "semicolons": "sep=;\n" + table(header=NAMES, sep=";", spell=comma),
    "tabs and commas": table(sep="\t", spell=comma),
    "spaces and commas": table(sep=" ", spell=comma),
    "each row one cell": '"' + table(header=NAMES, sep=" ").replace("\n", '",\n"')[:-1],
    "comma and space": table(sep=", "),
    "quoted": table(header=[f'"{name}"' for name in NAMES], spell=lambda x: f'"{comma(x)}"'),
    "thousands": table(sep=";", spell="{:,}".format),
    "trailing delimiters": CSV.replace("\n", ",,\n"),
    "titles": "Run 12 2024\np p -> t t z\n\n,,,\n# made today\n" + CSV.replace("\n", "\n\n,,\n! more\n"),
    "title of components": "E, px, py, pz for each leg\n" + BARE,
    "remarks": BARE.replace("\n", "  # fine\n"),
    "fence": f"```csv\n{CSV}```\n",
    "units row": CSV.replace("\n", "\n" + "GeV," * 20 + "\n", 1),
    "units": table(header=[f"{name.upper()} [GeV]" for name in NAMES], sep=" "),
    "shuffled": table(PHYSICAL.reshape(-1, 20)[:, SHUFFLE], [NAMES[k].swapcase() for k in SHUFFLE]),
    "header in a comment": "# columns: " + table(PHYSICAL.reshape(-1, 20)[:, ::-1], NAMES[::-1], " "),
    "numbered": table(LAST, numbered("px{}", "py{}", "pz{}", "E{}")),
    "numbered inside": table(header=numbered("E{}", "p{}x", "p{}y", "p{}z")),
    "indexed": table(header=numbered("p{}_0", "p{}_1", "p{}_2", "p{}_3")),
    "components repeated": table(LAST, ["px", "py", "pz", "E"] * 5),
    "other columns": "\n".join(map(",".join, zip(["x1", "run 1", "", "3"], CSV.split()))).replace(",", "\t"),
    "joined": table(PHYSICAL[:1], NAMES) + table(PHYSICAL[1:], NAMES),
    "row numbers": "".join(f"{k},{row}\n" for k, row in enumerate(BARE.split())),
    "fortran": table(sep="  ", spell=lambda x: f"{x:.17E}".replace("E", "D")),
    "mathematica": "{" + ",\n".join(
        "{" + ", ".join(re.sub(r"e\+?", "*^", f"{x:.17e}") for x in p.flat) + "}" for p in PHYSICAL
    ) + "}",
    "energy last": table(LAST),
    "all incoming": table(MOMENTA),
    "all outgoing, energy last": table(np.roll(-MOMENTA, -1, axis=-1)),
    "a leg a row": "\n".join(BLOCKS),
    "a title a point": "".join(f"Point {k + 9}\n{block}" for k, block in enumerate(BLOCKS)),
    "numbered rows with masses": "".join(f"{j + 1} {r} 0.0\n" for b in BLOCKS for j, r in enumerate(b.splitlines())),
    "rows by name": BY_NAME,
    "masses last": table(np.concatenate([PHYSICAL, MASSES], axis=-1), width=5),
    "energy fourth, masses last": table(np.concatenate([LAST, MASSES], axis=-1), width=25),
    "npz": npz(anything=MOMENTA),
    "npz compressed, among others": npz(np.savez_compressed, Momenta=np.asfortranarray(LAST), seed=1),
    "npy": npy(MOMENTA),
    "npy physical and flat": npy(np.asfortranarray(PHYSICAL.reshape(-1, 20).astype(">f8"))),
    "npy energy last": npy(LAST),
    "npy with fields": npy(np.rec.fromarrays(np.moveaxis(LAST, -1, 0), names="px,py,pz,E")),
}  # fmt: skip


LHE = events(spell="{:.17e}".format)
SAME_EVENTS = {
    "plain": LHE,
    "utf-16 and crlf": LHE.replace("\n", "\r\n").encode("utf-16"),
    "fortran": events(spell=lambda x: f"{x:.17E}".replace("E", "D")),
    "declared": '<?xml version="1.0"?>\n' + LHE + "#Random number generator exit values: 1 2\n",
    "empty header": re.sub("(?s)<header>.*</header>", "<header/>", LHE),
    "tags on one line": LHE.replace("</event>\n", "</event>").replace("<event>\n", "<event id='1'>"),
    "comments": LHE.replace("</event>\n", "</event>\n<!--\n<event>\n-->\n\n"),
    "groups": LHE.replace("<event>\n6", "<eventgroup>\n<event>\n6").replace("</event>", "</event></eventgroup>"),
    "tags named in comments": LHE.replace("#note", "<!-- </event>\n<event> --><a><![CDATA[</event>]]></a>").replace(
        "\n<header>", "<!-- </init> --><header></init>"
    ),
    "other markup between events": "<!DOCTYPE LesHouchesEvents>\n"
    + LHE.replace("<event>\n6", "<?a b?><a\nb='1'/> <c>1\n<d/>\n</c><eventgroup\nnreal='1'><event>\n6").replace(
        "</event>", "</event></eventgroup>"
    ),
    "namespace": LHE.replace('"3.0"', '"3.0" xmlns:a="b"').replace("rwgt", "a:rwgt"),
    "other order of masses": events(order=(0, 1, 4, 2, 3), spell="{:.17e}".format),
}


def second(text, old, new):
    head, tag, rest = text.partition("</event>\n")
    return head + tag + rest.replace(old, new, 1)


def changed(index, by):
    p = PHYSICAL.copy()
    p[index] += by
    return p


CODES = (21, 21, 6, -6, 25)
CODED = replace(PROCESS, pdg=tuple((code,) for code in CODES))


def hepmc(points=PHYSICAL, order=(2, 3, 4), unit=1, partons=21):
    """Protons, the partons from them, and the outgoing particles in that order."""
    text = "HepMC::Version 3.02.06\nHepMC::Asciiv3-START_EVENT_LISTING\nW scale up\\|Weight\nT generator\\|1\\|\n"
    for number, (p, weight) in enumerate(zip(points, np.resize(WEIGHTS, len(points)).tolist())):
        rows = [(0, 2212, 9 * p[0], 4), (1, 21, p[0], partons), (0, 2212, 9 * p[1], 4), (3, 21, p[1], partons)]
        rows += [(-3, CODES[j], p[j], 1) for j in order]
        lines = [
            f"P {k} {mother} {code} {' '.join(f'{unit * x:.17e}' for x in np.roll(q, -1))} 0 {status}\n"
            for k, (mother, code, q, status) in enumerate(rows, 1)
        ]
        text += f"E {number} 3 {len(rows)}\nU {'GEV' if unit == 1 else 'MEV'} MM\nW 7 {weight!r}\nA 0 alphaQCD 0.1\n"
        text += "".join([*lines[:4], "V -3 0 [2,4] @ 0 0 0 0\n", *lines[4:]])
    return text + "HepMC::Asciiv3-END_EVENT_LISTING\n"


HEPMC = hepmc()
SAME_HEPMC = {
    "plain": HEPMC,
    "gzip, utf-16 and crlf": gzip.compress(HEPMC.replace("\n", "\r\n").encode("utf-16")),
    "status 3": hepmc(partons=3),
    "no mark": hepmc(partons=11),
    "joined": hepmc(PHYSICAL[:2]) + hepmc().replace(HEPMC[HEPMC.index("E 0") : HEPMC.index("E 2")], ""),
    "spaces and fortran": "# note\n" + re.sub(r"(?<=\d)e", "D", HEPMC).replace(" 2", "  2").replace("\n", " \n\n"),
    "other order of masses": hepmc(order=(4, 2, 3)),
}


def each_leg(form, spell=repr, sep=", ", between=""):
    rows = ((j, sep.join(map(spell, q))) for p in PHYSICAL.tolist() for j, q in enumerate(p))
    return "".join(between * (j == 0) + form.format(j=j, n=j + 1, leg=list(LEGS)[j], p=p) for j, p in rows)


RULE = " " + "-" * 30 + "\n"
PRINTED = " External Params\n 1 2 3 4 5\n mdl_MT = 173.0\n" + each_leg(
    " {n}  {p}  0.0\n", "{:.17E}".format, " ", f"\n  Phase space point:\n\n{RULE} n  E  px py pz m\n"
).replace("0.0\n\n", f"0.0\n{RULE} Matrix element born = 0.6 GeV^ -2\n 1eps / (born*ao2pi) = 4.1\n\n")
SAVED = each_leg("PS {p}\n", sep="  ", between="EXP -2\n1EPS 4.1E+000\n Export_Format Default\n") + "ACC 0.3E-13\n"
ASSIGNED = each_leg("p{n} = ({p})\n")
SAME_PRINTED = {
    "printed": PRINTED,
    "printed by C++": each_leg("   {n} {p}\n", sep=" ", between="Momenta:\n") + RULE + " Matrix element = 1 GeV^-2\n",
    "printed in colour": PRINTED.replace(" 3  ", "\x1b[1;34m 3  ").replace("\n", "\x1b[0m\n"),
    "printed, the first without a heading": PRINTED[PRINTED.index(" 1  1.5") :],
    "result.dat": SAVED,
    "assigned": ASSIGNED,
    "full-width brackets": ASSIGNED.replace("(", "\uff08").replace(")", "\uff09"),
    "with titles and settings": each_leg("p{n} = ({p}) GeV  # fine\n", between="Point 7\nmu = 91.2, mt = 173, n = 5\n"),
    "by name, in another order": "".join(
        f"{list(LEGS)[j]} = {p[j].tolist()}\n" for p in PHYSICAL for j in (3, 2, 4, 1, 0)
    ),
    "python": "import numpy as np\n" + each_leg("p[{j}] = np.array([{p}])\n"),
    "mathematica": each_leg("k{n} -> {{{p}}}, ", between="\n"),
    "fortran": each_leg("  p(:,{n}) = (/ {p} /)\n", lambda x: f"{x:.17E}".replace("E", "d"), ", &\n  & "),
    "latex": each_leg("p_{{{n}}}^\\mu &= \\left({p}\\right)\\,, \\\\\n", sep=",\\, "),
    "without brackets": each_leg("p{n} = {p}\n", sep=" "),
    "decimal commas": each_leg("p{n} = ({p})\n", comma, "; "),
    "assignments as titles": "p1 = (1500, 0, 0, 1500)\np2 = (1500, 0, 0, -1500)\n" + CSV,
}
