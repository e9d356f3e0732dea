"""How a study is answered: operating points, screening, threads, clusters and checkpoints."""
