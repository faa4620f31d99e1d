"""Full names of the metabolites, and how much of each a healthy adult brain usually shows."""

from mrscore.quantification.metabolites.names import is_lipid_name, is_macromolecule_name, standard_name

_FULL_NAMES = {
    "tNAA": "Total NAA", "tCr": "Total creatine", "tCho": "Total choline", "Glx": "Glutamate + glutamine",
    "Ins+Gly": "Myo-inositol + glycine", "NAA": "N-acetylaspartate", "NAAG": "N-acetylaspartylglutamate",
    "Cr": "Creatine", "PCr": "Phosphocreatine", "fCho": "Free choline", "GPC": "Glycerophosphocholine",
    "PCh": "Phosphocholine", "Lac": "Lactate", "Ala": "Alanine", "Glu": "Glutamate", "Gln": "Glutamine",
    "Ins": "Myo-inositol", "Tau": "Taurine", "GABA": "GABA", "GABA+": "GABA+", "Asp": "Aspartate", "GSH": "Glutathione",
    "sIns": "Scyllo-inositol", "Glc": "Glucose", "Gly": "Glycine", "PE": "Phosphoethanolamine", "Asc": "Ascorbate",
    "Ace": "Acetate", "Suc": "Succinate", "2HG": "2-hydroxyglutarate", "Cit": "Citrate",
    "bHB": "β-hydroxybutyrate", "EtOH": "Ethanol", "Cho": "Choline", "-CrCH2": "Correction to creatine",
}  # fmt: skip

# The lowest and highest mM, then the same over total creatine, the best measured first. They are our own round
# figures, wide enough for grey and white matter and for the usual methods. They are no clinical norms.
USUAL_RANGES = {
    "tNAA": ((7.5, 17.0), (1.05, 2.1)),
    "tCr": ((4.5, 11.5), (1.0, 1.0)),
    "tCho": ((0.8, 2.7), (0.13, 0.38)),
    "Ins": ((3.0, 9.0), (0.5, 1.15)),
    "GABA+": ((1.5, 5.5), (0.2, 0.55)),
    "Glu": ((5.0, 13.5), (0.8, 1.7)),
    "Gln": ((1.0, 5.0), (0.15, 0.65)),
    "GSH": ((0.7, 3.0), (0.1, 0.4)),
    "Asp": ((1.0, 3.5), (0.1, 0.5)),
    "Tau": ((0.7, 2.5), (0.08, 0.35)),
    "GABA": ((0.7, 2.2), (0.08, 0.3)),
    "Lac": ((0.0, 1.2), (0.0, 0.16)),
}


def full_name(name: str) -> str:
    if is_lipid_name(name):
        return "Lipid"
    if is_macromolecule_name(name):
        return "Macromolecules"
    return _FULL_NAMES.get(name) or _FULL_NAMES.get(standard_name(name), name)
