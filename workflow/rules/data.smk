rule copy_case:
    """Fetch and check a case. It waits for Julia, so that a run without it stops at once."""
    input:
        file=case_file,
        julia_ready=ancient([JULIA] if CONFIG.julia_solvers else []),
    output:
        case=CASE,
    log:
        log_of("copy_case/{system}"),
    benchmark:
        benchmark_of("copy_case/{system}")
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "stream"),
        runtime=resource("runtime", "stream"),
    params:
        source=setting(lambda entry: entry.case),
        is_url=setting(lambda entry: entry.is_url),
        sha256=setting(lambda entry: entry.sha256),
        code=stage_code("copy_case"),
    script:
        STAGE


rule sample_loads:
    """Perturb the loads."""
    input:
        case=CASE,
    output:
        loads=LOADS,
    log:
        log_of("sample_loads/{system}/{split}"),
    benchmark:
        benchmark_of("sample_loads/{system}/{split}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=resource("mem_mb", "stream"),
        runtime=resource("runtime", "stream"),
    params:
        sampler=setting(sampler_of),
        instances=setting(lambda entry: entry.loads.instances),
        split=lambda wildcards: wildcards.split,
        code=stage_code("sample_loads"),
    script:
        STAGE
