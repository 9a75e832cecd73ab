rule systems_table:
    """Sizes, loads and solver outcomes."""
    input:
        indexes=of_every_system(INDEX),
    output:
        **table_files("systems"),
    log:
        log_of("systems_table"),
    benchmark:
        benchmark_of("systems_table")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb"),
        runtime=resource("runtime"),
    params:
        systems=system_names,
        code=stage_code("systems_table"),
    script:
        STAGE


rule violation_table:
    """The baseline solver's largest dual violations."""
    input:
        indexes=of_every_system(INDEX),
        repairs=of_every_system(REPAIRS),
    output:
        **table_files("violations"),
    log:
        log_of("violation_table"),
    benchmark:
        benchmark_of("violation_table")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb"),
        runtime=resource("runtime"),
    params:
        systems=system_names,
        code=stage_code("violation_table"),
    script:
        STAGE


rule gap_table:
    """Gaps of the proxies and of the completed baseline."""
    input:
        indexes=of_every_system(INDEX),
        bounds=of_every_system(BOUNDS),
        repairs=of_every_system(REPAIRS),
    output:
        **table_files("gaps"),
    log:
        log_of("gap_table"),
    benchmark:
        benchmark_of("gap_table")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb"),
        runtime=resource("runtime"),
    params:
        systems=system_names,
        code=stage_code("gap_table"),
    script:
        STAGE


rule timing_table:
    """Time for a batch of bounds against time for a solve."""
    input:
        times=of_every_system(TIMES),
    output:
        **table_files("timing"),
    log:
        log_of("timing_table"),
    benchmark:
        benchmark_of("timing_table")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb"),
        runtime=resource("runtime"),
    params:
        systems=system_names,
        code=stage_code("timing_table"),
    script:
        STAGE


rule figures:
    """Gap against load, training curves, and the bank's gap against its solves."""
    input:
        indexes=of_every_system(INDEX),
        bounds=of_every_system(BOUNDS),
    output:
        gap_by_load=figure_file("gap_by_load"),
        training_curves=figure_file("training_curves"),
        gap_by_solves=figure_file("gap_by_solves"),
    log:
        log_of("figures"),
    benchmark:
        benchmark_of("figures")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb"),
        runtime=resource("runtime"),
    params:
        systems=system_names,
        code=stage_code("figures"),
    script:
        STAGE
