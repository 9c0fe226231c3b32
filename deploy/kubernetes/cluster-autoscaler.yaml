# Starts the workers of cluster.yaml as there are tasks for them, and stops them as they fall idle.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: obikmer
spec:
  cluster: obikmer
  minimum: 0
  maximum: 20
