from .fitting import fit as fit
from .fitting import fit_many as fit_many
from .long_memory import fit_modulated as fit_modulated
from .long_memory import fit_random_coefficient as fit_random_coefficient
from .panel_posterior import PanelPosterior as PanelPosterior
from .posterior import Posterior as Posterior
