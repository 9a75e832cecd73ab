from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/proxies.smk"
include: "workflow/rules/evaluate.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/ac.smk"


if CONFIG.certification:

    include: "workflow/rules/certification.smk"

else:

    rule certification:
        input:
            no_certification,


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        branch(bool(SYSTEMS), rules.systems_table.output),
        branch(bool(SYSTEMS), rules.violation_table.output),
        branch(bool(SYSTEMS and SOC_METHODS), rules.gap_table.output),
        branch(bool(SYSTEMS and SOC_METHODS), rules.timing_table.output),
        branch(bool(SYSTEMS and SOC_METHODS), rules.figures.output),
        branch(HAS_SDP_BANK and bool(AC_SYSTEMS), rules.ac_gap_table.output),
        branch(HAS_SDP_BANK and bool(AC_SYSTEMS), rules.dispatch_table.output),
        rules.certification.output,
