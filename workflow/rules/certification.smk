checkpoint split_study:
    """Read and check what is to be certified, and split it into shards."""
    input:
        newest=study_files,
    output:
        folder=directory(STUDY),
    log:
        log_of("split_study"),
    benchmark:
        benchmark_of("split_study")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 4000 * attempt,
        runtime=lambda wildcards, attempt: 240 * attempt,
    params:
        inputs=lambda wildcards: CONFIG.certification.inputs,
        proxy=lambda wildcards: CONFIG.certification.proxy,
        relaxation=CONFIG.certification.relaxation,
        shard_size=CONFIG.certification.shard_size,
        code=stage_code("split_study"),
    script:
        STAGE


rule fit_study_bank:
    """Fit one bank for all shards."""
    input:
        folder=STUDY,
    output:
        bank=STUDY_BANK,
    log:
        log_of("fit_study_bank"),
    benchmark:
        benchmark_of("fit_study_bank")
    conda:
        ENVIRONMENT
    threads: CONFIG.certification.threads
    resources:
        mem_mb=study_resource("mem_mb", lambda plan: plan["bank_solves"]),
        runtime=study_resource("runtime", lambda plan: plan["bank_solves"]),
    params:
        starts_quickly=CONFIG.certification.request["starts_quickly"],
        code=stage_code("fit_study_bank"),
    script:
        STAGE


rule certify_shard:
    """Check and bound one shard."""
    input:
        folder=STUDY,
        proxy=study_proxy,
    output:
        **study_extras(STUDY_PART),
        table=STUDY_PART.replace("{kind}", "table"),
    log:
        log_of("certify_shard/{shard}"),
    benchmark:
        benchmark_of("certify_shard/{shard}")
    conda:
        ENVIRONMENT
    threads: CONFIG.certification.threads
    resources:
        mem_mb=study_resource("mem_mb", shard_solves),
        runtime=study_resource("runtime", shard_solves),
    params:
        shard=lambda wildcards: int(wildcards.shard),
        request=CONFIG.certification.request,
        code=stage_code("certify_shard"),
    script:
        STAGE


rule certification:
    """Join the shards into one table and one report."""
    input:
        folder=STUDY,
        proxy=study_proxy,
        tables=study_parts("table"),
        dispatch_parts=study_parts("dispatches", CONFIG.certification.save_dispatch),
        certificate_parts=study_parts("certificates", CONFIG.certification.certificates),
    output:
        **study_extras(os.path.join(CERTIFIED, "{kind}.parquet")),
        table=f"{CERTIFIED}/table.{CONFIG.certification.format}",
        report=f"{CERTIFIED}/report.html",
        summary=f"{CERTIFIED}/summary.txt",
    log:
        log_of("certification"),
    benchmark:
        benchmark_of("certification")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 4000 * attempt,
        runtime=lambda wildcards, attempt: 60 * attempt,
    params:
        request=CONFIG.certification.request,
        code=stage_code("certification"),
    script:
        STAGE
