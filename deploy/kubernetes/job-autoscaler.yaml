# Starts the workers of job.yaml as there are tasks for them, and stops them as they fall idle.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: obikmer-build
spec:
  cluster: obikmer-build
  minimum: 0
  maximum: 20
