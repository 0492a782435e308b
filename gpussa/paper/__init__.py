"""The experiments of Briat, Gupta and Khammash (2016). They simulate through the public interface, and
share the figures' style and the table writer with results/."""

# The module of each experiment. Its function has the same name, with _ for -.
EXPERIMENTS = {
    "disturbance": "adaptation",
    "tracking": "adaptation",
    "robustness": "adaptation",
    "noise": "noise",
    "sigma70": "plants",
    "division": "lineages",
    "single-cell": "lineages",
    "dimer": "plants",
    "adaptation": "sensitivities",
    "cost": "cost",
    "delay": "delay",
}
