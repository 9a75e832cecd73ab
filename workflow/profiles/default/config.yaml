# Snakemake applies this to every run, through the link profiles/ beside the Snakefile.
# After a kill, the same command goes on. Snakemake's own lock would outlive the kill, so the
# Snakefile holds one that does not.
rerun-incomplete: true
nolock: true
