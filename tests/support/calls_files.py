"""Seeded calls, written as several tools write them, and their join by plain dictionaries."""

import random
from typing import NamedTuple

CHROMS = ("chr1", "chr2", "chr10", "chrX")


class Call(NamedTuple):
    chrom: str
    pos: int
    strand: str
    context: str
    methylated: int
    total: int


def cytosines(genome=0, length=2500):
    rng = random.Random(genome)
    for chrom in CHROMS:
        bases = "".join(rng.choices("ACGT", k=length))
        for at in range(2, length - 2):
            if bases[at] in "CG":
                strand, partner, step = ("+", "G", 1) if bases[at] == "C" else ("-", "C", -1)
                context = "CG" if bases[at + step] == partner else "CHG" if bases[at + 2 * step] == partner else "CHH"
                yield chrom, at + 1, strand, context


def sample(seed, share=0.8, contexts=("CG",), genome=0):
    """Reads at a share of one genome's cytosines."""
    rng = random.Random(seed)
    sites = [site for site in cytosines(genome) if site[3] in contexts and rng.random() < share]
    return [Call(*site, rng.randint(0, total := rng.randint(1, 12)), total) for site in sites]


def merged(calls):
    sums = {}
    for call in calls:
        if call.context == "CG":
            call = call._replace(pos=call.pos - (call.strand == "-"), strand=None)
        if earlier := sums.get(call[:2]):
            call = call._replace(methylated=call.methylated + earlier.methylated, total=call.total + earlier.total)
        sums[call[:2]] = call
    return list(sums.values())


_LINES = {
    "cov": "{chrom} {pos} {pos} {percent} {methylated} {rest}",
    "merge_cpg": "{chrom} {pos} {next} {percent} {methylated} {rest}",
    "bedgraph": "{chrom} {start} {pos} {percent} {methylated} {rest}",
    "report": "{chrom} {pos} {strand} {methylated} {rest} {context} CGA",
    "modkit": "{chrom} {start} {pos} m {total} {strand} {start} {pos} 255,0,0 {total} {percent} {methylated} {rest} "
    "0 0 0 0 0",
}


def written(path, calls, tool="cov"):
    lines = ['track type="bedGraph"'] * (tool == "bedgraph")
    for call in calls:
        more = {"start": call.pos - 1, "next": call.pos + 1, "rest": call.total - call.methylated}
        line = _LINES[tool].format(**call._asdict(), **more, percent=round(100 * call.methylated / call.total, 2))
        lines.append(line.replace(" ", "\t"))
    path.write_text("\n".join(lines) + "\n")
    return path


def joined(labels=(), **samples):
    """The columns that are expected."""
    own = {name: {call[:2]: call for call in calls} for name, calls in samples.items()}
    sites = {site: call for calls in own.values() for site, call in calls.items()}
    order = sorted(sites, key=lambda site: (CHROMS.index(site[0]), site[1]))
    columns = {"chrom": [site[0] for site in order], "pos": [site[1] for site in order]}
    for name, calls in own.items():
        for count in ("methylated", "total"):
            columns[f"{count}_{name}"] = [getattr(calls[site], count) if site in calls else 0 for site in order]
    return columns | {label: [getattr(sites[site], label) for site in order] for label in labels}
