# A scheduler's HTTP port has no password. It takes no work, but shows the dashboard and lets the autoscaler
# retire workers, so only the operator may reach it. Set the namespace to the one that the operator runs in.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: obikmer-schedulers
spec:
  podSelector:
    matchLabels: {dask.org/component: scheduler}
    matchExpressions:
      - {key: dask.org/cluster-name, operator: In, values: [obikmer, obikmer-build]}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 8786, protocol: TCP}
    - ports:
        - {port: 8787, protocol: TCP}
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
