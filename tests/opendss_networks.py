"""OpenDSS scripts of networks that are not a tree of buses."""

import itertools

import numpy as np

WIRE = "r1=0.28 x1=0.41 r0=0.55 x0=1.15 c1=9 c0=4 units=km normamps=250"
BASES = "set voltagebases=[69 12.47 4.16]\ncalcv"


def script(*lines, kv=12.47):
    """These lines, fed by a source at the bus `grid`."""
    source = f"new circuit.net bus1=grid basekv={kv} pu=1.01 mvasc3=400 mvasc1=350"
    return "\n".join([source, *lines, BASES])


def line(start, end, km=2.0, phases="123", more=""):
    """A line that is named after its buses. A bus without nodes gets those of `phases`."""
    name = "_".join(bus.partition(".")[0] for bus in (start, end))
    start, end = (bus if "." in bus else ".".join([bus, *phases]) for bus in (start, end))
    count = start.count(".")
    return f"new line.{name} phases={count} bus1={start} bus2={end} length={km:.3f} {WIRE} {more}"


def load(place, kw, kv=12.47, more=""):
    """A load on a bus, or on one of its nodes. `kv` is between phases."""
    wiring = f"phases=1 kv={kv / 3**0.5:.5f}" if "." in place else f"kv={kv}"
    name = place.replace(".", "_")
    return f"new load.{name} bus1={place} {wiring} kw={kw:.1f} kvar={0.4 * kw:.1f} {more}"


def three_windings(order=(0, 1, 2), tertiary="delta", main="b0"):
    """A transformer from `grid` to `main` and `works`, with its windings in this order."""
    windings = [("grid", "wye", 69, 15000), (main, "wye", 12.47, 10000)]
    windings.append(("works", tertiary, 4.16, 3000))
    lists = (" ".join(map(str, each)) for each in zip(*(windings[k] for k in order), strict=True))
    data = "buses=[{}] conns=[{}] kvs=[{}] kvas=[{}]".format(*lists)
    return f"new transformer.sub windings=3 {data} xhl=5 xht=6 xlt=4 %noloadloss=0.1"


def random_network(seed, *, with_loops, count=9):
    """A transformer with three windings, phases on routes of their own, and a double circuit.

    Most seeds have a second Vsource on the first one's bus. With loops there are also ties of one
    to three phases, and by turns a second substation or a second transformer.
    """
    random, joined = np.random.default_rng(seed), set()
    tertiary = ["delta", "wye"][seed % 2]
    lines = [
        three_windings(random.permutation(3), tertiary),
        load("works", 700, 4.16, "conn=delta"),
    ]
    if seed % 3:
        lines.append("new vsource.more bus1=grid basekv=69 pu=1.03 angle=2 mvasc3=150 mvasc1=120")

    def connect(start, end, phases):
        joined.add(frozenset((start, end)))
        ends = [f"b{start}", f"b{end}"][:: random.choice([1, -1])]
        lines.append(line(*ends, random.uniform(0.5, 3), phases))

    for bus in range(1, count):
        parents = random.integers(0, bus, 3) if bus % 2 else np.full(3, random.integers(bus))
        for parent in np.unique(parents).tolist():
            connect(parent, bus, "".join(map(str, 1 + np.flatnonzero(parents == parent))))
        model = f"model={random.choice([1, 1, 2, 5])}"
        lines.append(load(f"b{bus}.{random.integers(1, 4)}", random.uniform(50, 350), more=model))
        lines.append(load(f"b{bus}", random.uniform(50, 350), more="conn=delta"))
    lines += [
        line("b2.1.2.3.1.2.3", "pole.1.2.3.4.5.6", 1.5),
        line("pole.1.2.3", "left"),
        line("pole.4.5.6", "right"),
        *(load(place, random.uniform(100, 300)) for place in ("left", "right", "pole.5")),
    ]
    if with_loops:
        free = [p for p in itertools.combinations(range(count), 2) if frozenset(p) not in joined]
        for start, end in random.choice(free, 3, replace=False).tolist():
            connect(start, end, random.choice(["123", "123", "13", "2"]))
        far = f"b{count - 1}"
        lines.append(
            f"new vsource.far bus1={far} basekv=12.47 pu=1.0 angle=-1 mvasc3=60 mvasc1=50"
            if seed % 4 < 2
            else f"new transformer.far buses=[{far} grid] kvs=[12.47 69] kvas=[4000 4000] xhl=7"
        )
    return script(*lines, kv=69)


def at_terminals(engine, name):
    """By terminal of an element: its greatest current in kA, and the MVA that enter it."""
    engine.circuit.SetActiveElement(name)
    element = engine.circuit.ActiveCktElement
    shape = element.NumTerminals, element.NumConductors
    i_ka = element.CurrentsMagAng[::2].reshape(shape)[:, : element.NumPhases].max(axis=1) / 1e3
    return i_ka, element.Powers.view(complex).reshape(shape).sum(axis=1) / 1e3
