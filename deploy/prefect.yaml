# The two deployments, for a site that runs Prefect work pools in place of `sellthrough serve`:
#
#     prefect deploy --all --prefect-file deploy/prefect.yaml
#
# The pool's workers need Sellthrough installed, and SELLTHROUGH_DATABASE_URL. See docs/serving.md.
name: sellthrough

# The flows are imported from the installed package, so a worker has no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /var/lib/sellthrough

definitions:
  work_pool: &work_pool
    name: sellthrough
    job_variables:
      env:
        SELLTHROUGH_CONFIG: /etc/sellthrough/sellthrough.toml

deployments:
  - name: weekly
    entrypoint: flows.scheduled.weekly_markdown
    concurrency_limit: 1
    schedules:
      # The as-of date is taken in the configuration's time zone, so keep the two alike.
      - {slug: weekly, cron: "0 5 * * 1", timezone: UTC}
    work_pool: *work_pool

  - name: backtest
    entrypoint: flows.backtest.flow.backtest
    work_pool: *work_pool
