# A scheduler, workers and an S3 store on one machine. STUDY is a folder with job.yaml and its data:
#   export STUDY=$PWD/study STORE_KEY=femgpd STORE_SECRET=$(openssl rand -hex 20)
#   docker compose -f deploy/compose.yaml run --rm driver
# Only the store is published, and only on loopback. Dask's dashboard and /metrics are at
# http://scheduler:8787 on the services' own network.
name: femgpd

x-femgpd: &femgpd
  image: femgpd-dask:0.2.0
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    AWS_ENDPOINT_URL: http://store:7070
    AWS_DEFAULT_REGION: us-east-1
    AWS_ACCESS_KEY_ID: ${STORE_KEY:?choose an access key}
    AWS_SECRET_ACCESS_KEY: ${STORE_SECRET:?choose a secret}

services:
  store:
    image: versity/versitygw:v1.8.0
    command: [posix, /data]
    environment:
      ROOT_ACCESS_KEY_ID: ${STORE_KEY:?choose an access key}
      ROOT_SECRET_ACCESS_KEY: ${STORE_SECRET:?choose a secret}
    ports: ["127.0.0.1:7070:7070"]
    volumes: ["store:/data"]

  bucket:
    <<: *femgpd
    command: [python, -c, "import s3fs; s3fs.S3FileSystem().makedirs('femgpd', exist_ok=True)"]
    restart: on-failure:5
    depends_on: [store]

  scheduler:
    <<: *femgpd
    command: [dask, scheduler, --host, scheduler, --port, "8786",
              --dashboard-address, "0.0.0.0:8787"]

  worker:
    <<: *femgpd
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GB,
              --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    deploy: {replicas: 2}
    restart: on-failure
    depends_on: [scheduler]

  driver:
    <<: *femgpd
    command: [femgpd, run, /study/job.yaml, --scheduler, "tcp://scheduler:8786",
              --output, "s3://femgpd/results"]
    volumes: ["${STUDY:?name the folder that holds job.yaml}:/study:ro"]
    depends_on:
      bucket: {condition: service_completed_successfully}
      worker: {condition: service_started}

volumes:
  store: {}
