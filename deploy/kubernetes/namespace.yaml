# The namespace, an account that may do nothing, and who may talk to whom.
apiVersion: v1
kind: Namespace
metadata:
  name: femgpd
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# No pod here calls the Kubernetes API, so the account has no role and no token.
apiVersion: v1
kind: ServiceAccount
metadata: {name: femgpd, namespace: femgpd}
automountServiceAccountToken: false
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: femgpd, namespace: femgpd}
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: {}
    # The Dask operator asks the scheduler how many workers it wants. Name its namespace here.
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
      ports:
        - {protocol: TCP, port: 8786}
        - {protocol: TCP, port: 8787}
    # Prometheus reads the scheduler's /metrics. Name its namespace here.
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - {protocol: TCP, port: 8787}
  egress:
    - to:
        - podSelector: {}
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports:
        - {protocol: UDP, port: 53}
        - {protocol: TCP, port: 53}
    # Object storage and data providers.
    - ports:
        - {protocol: TCP, port: 443}
