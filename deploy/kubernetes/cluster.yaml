# A standing scheduler whose workers grow with the work. Needs the Dask Kubernetes operator.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata: {name: femgpd, namespace: femgpd}
spec:
  scheduler:
    spec:
      serviceAccountName: femgpd
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes: &volumes
        - {name: tmp, emptyDir: {}}
      containers:
        - name: scheduler
          image: femgpd-dask:0.2.0
          args: [dask, scheduler, --host, $(POD_IP), --port, "8786",
                 --dashboard-address, "0.0.0.0:8787"]
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            # Preemption is not a task's fault: by default Dask gives up on its fourth lost worker.
            - {name: DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES, value: "20"}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: tmp, mountPath: /tmp}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: femgpd
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 1
    spec:
      serviceAccountName: femgpd
      securityContext: *pod-security
      volumes: *volumes
      containers:
        - name: worker
          image: femgpd-dask:0.2.0
          # The operator sets DASK_SCHEDULER_ADDRESS and DASK_WORKER_NAME.
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GB,
                 --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom:
            - secretRef: {name: femgpd-storage}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: *container-security
          volumeMounts: *mounts
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata: {name: femgpd, namespace: femgpd}
spec: {cluster: femgpd, minimum: 1, maximum: 32}
