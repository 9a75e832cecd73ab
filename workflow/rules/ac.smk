rule pose_sdp:
    """Choose the SDP relaxation's blocks and extra rows for the training loads."""
    input:
        case=CASE,
        train=loads_of("train"),
    output:
        layout=SDP_LAYOUT,
    log:
        log_of("pose_sdp/{system}"),
    benchmark:
        benchmark_of("pose_sdp/{system}")
    priority: 1  # the longest jobs wait for it
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "sdp"),
        runtime=resource("runtime", "sdp"),
    params:
        relaxation=setting(lambda entry: entry.sdp_bank.relaxation),
        time_limit=setting(lambda entry: entry.solves.time_limit),
        code=stage_code("pose_sdp"),
    script:
        STAGE


rule solve_sdp_shard:
    """Solve the SDP relaxation at some training loads of one band of total load."""
    input:
        layout=SDP_LAYOUT,
        train=loads_of("train"),
    output:
        part=SDP_PART,
    log:
        log_of("solve_sdp_shard/{system}/{shard}"),
    benchmark:
        benchmark_of("solve_sdp_shard/{system}/{shard}")
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "sdp"),
        runtime=resource("runtime", "sdp"),
    params:
        solves=setting(sdp_solves),
        shard=lambda wildcards: int(wildcards.shard),
        shards=setting(sdp_shard_count),
        time_limit=setting(lambda entry: entry.solves.time_limit),
        code=stage_code("solve_sdp_shard"),
    script:
        STAGE


rule join_sdp_bank:
    """Make one bank of the shards' duals, with starts for quick dispatches."""
    input:
        layout=SDP_LAYOUT,
        train=loads_of("train"),
        parts=sdp_parts,
    output:
        proxy=SDP_BANK,
    log:
        log_of("join_sdp_bank/{system}"),
    benchmark:
        benchmark_of("join_sdp_bank/{system}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "sdp"),
        runtime=resource("runtime", "sdp"),
    params:
        blend=setting(lambda entry: entry.sdp_bank.blend),
        code=stage_code("join_sdp_bank"),
    script:
        STAGE


rule evaluate_sdp_bank:
    """Bound the test loads with the SDP bank. It stands apart, as it beats the SOC optimum."""
    input:
        proxy=SDP_BANK,
        test=loads_of("test"),
    output:
        bounds=SDP_BOUNDS,
    log:
        log_of("evaluate_sdp_bank/{system}"),
    benchmark:
        benchmark_of("evaluate_sdp_bank/{system}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "evaluate"),
        runtime=resource("runtime", "evaluate"),
    params:
        code=stage_code("evaluate_sdp_bank"),
    script:
        STAGE


rule solve_ac_shard:
    """Find and check a locally optimal AC dispatch for one shard of the test instances."""
    input:
        case=CASE,
        loads=loads_of("test"),
    output:
        dispatches=AC_SHARD,
    log:
        log_of("solve_ac_shard/{system}/{shard}"),
    benchmark:
        benchmark_of("solve_ac_shard/{system}/{shard}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "ac"),
        runtime=resource("runtime", "ac"),
    params:
        rows=ac_rows,
        time_limit=setting(lambda entry: entry.solves.time_limit),
        code=stage_code("solve_ac_shard"),
    script:
        STAGE


rule ac_gap_table:
    """Every method's gap to the AC cost, beside the SOC optimum's own."""
    input:
        indexes=expand(INDEX, system=AC_SYSTEMS),
        dispatches=[path for system in AC_SYSTEMS for path in ac_shards(system)],
        bounds=[path for system in AC_SYSTEMS for path in all_bounds(system)],
    output:
        **table_files("ac_gaps"),
        figure=figure_file("ac_gap_by_load"),
    log:
        log_of("ac_gap_table"),
    benchmark:
        benchmark_of("ac_gap_table")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb"),
        runtime=resource("runtime"),
    params:
        systems=lambda wildcards: [SYSTEMS[system].name for system in AC_SYSTEMS],
        shard_counts=[len(ac_shards(system)) for system in AC_SYSTEMS],
        code=stage_code("ac_gap_table"),
    script:
        STAGE


rule time_dispatch:
    """Dispatch the test instances from the SDP bank's starts, and time that against Ipopt."""
    input:
        case=CASE,
        proxy=SDP_BANK,
        dispatches=lambda wildcards: ac_shards(wildcards.system),
    output:
        figures=DISPATCH_FIGURES,
    log:
        log_of("time_dispatch/{system}"),
    benchmark:
        benchmark_of("time_dispatch/{system}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "ac"),
        runtime=resource("runtime", "ac"),
    params:
        code=stage_code("time_dispatch"),
    script:
        STAGE


rule dispatch_table:
    """The speed and the proven gap of quick dispatches, and the share that needed Ipopt."""
    input:
        figures=expand(DISPATCH_FIGURES, system=AC_SYSTEMS),
    output:
        **table_files("dispatch"),
    log:
        log_of("dispatch_table"),
    benchmark:
        benchmark_of("dispatch_table")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb"),
        runtime=resource("runtime"),
    params:
        systems=lambda wildcards: [SYSTEMS[system].name for system in AC_SYSTEMS],
        code=stage_code("dispatch_table"),
    script:
        STAGE
