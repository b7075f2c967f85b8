# A deployment for a Prefect work pool; docs/scheduling.md has the commands.
name: pulsetrace

# A study's data and DVC cache stay where they are, so the worker goes to them rather than cloning the code.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PULSETRACE_STUDY }}"  # from the worker's environment

deployments:
  - name: nightly
    description: Look for new data, rerun what it affects, and record the result.
    entrypoint: pipelines/flows.py:refresh_study
    # A limit's slot would outlive a killed run. The study's own lock keeps runs apart.
    concurrency_limit: null
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC
    work_pool:
      name: pulsetrace
