# Runs the job every Monday. A retry continues from the work that is saved. First:
#   kubectl -n femgpd create secret generic femgpd-storage --from-env-file=storage.env
apiVersion: batch/v1
kind: CronJob
metadata: {name: femgpd, namespace: femgpd}
spec:
  schedule: "30 5 * * 1"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 4
      activeDeadlineSeconds: 43200
      podFailurePolicy:
        rules:
          # Exit 2 is a bad job or input, which a retry cannot mend.
          - action: FailJob
            onExitCodes: {containerName: driver, operator: In, values: [2]}
          - action: Ignore
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
      template:
        spec:
          restartPolicy: Never
          serviceAccountName: femgpd
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            seccompProfile: {type: RuntimeDefault}
          volumes:
            - {name: tmp, emptyDir: {}}
          containers:
            - name: driver
              image: femgpd-dask:0.2.0
              args: [femgpd, run, "s3://femgpd/job.yaml", --output, "s3://femgpd/results", --json]
              env:
                - {name: DASK_SCHEDULER_ADDRESS, value: "tcp://femgpd-scheduler:8786"}
              envFrom:
                - secretRef: {name: femgpd-storage}
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
