# Add this section to a job to have `femgpd run` submit its own workers through dask-jobqueue.
cluster:
  class: dask_jobqueue.SLURMCluster
  workers: 32
  timeout: 3600           # seconds to wait in the queue
  options:
    cores: 8
    processes: 8
    memory: 32GB
    walltime: "04:00:00"
    security: true        # TLS with a temporary certificate; needs the cryptography package
    scheduler_options: {dashboard_address: "127.0.0.1:0"}
