# The search server, for an index in a bucket. Set the image and the URL, and make the token's Secret:
#   kubectl create secret generic obikmer-token --from-literal=token="$(openssl rand -hex 24)"
# It speaks plain HTTP, so give it an Ingress with TLS before anyone outside the cluster uses it.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: obikmer-server
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: obikmer-server}
  template:
    metadata:
      labels: {app.kubernetes.io/name: obikmer-server}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      volumes:
        # Long replies wait here, and so does what no longer fits in the cache.
        - {name: tmp, emptyDir: {}}
      containers:
        - name: server
          image: obikmer:0.2.0
          args:
            - obikmer
            - serve
            - --listen=0.0.0.0:8000
            - --memory=3500MiB
            - s3://kmers/index
          env:
            - name: OBIKMER_TOKEN
              valueFrom:
                secretKeyRef: {name: obikmer-token, key: token}
          envFrom:
            - secretRef: {name: obikmer-s3}
          ports:
            - {name: http, containerPort: 8000, protocol: TCP}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          startupProbe:
            httpGet: {port: http, path: /healthz}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {port: http, path: /healthz}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {port: http, path: /healthz}
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            # The Service goes on sending requests for a moment after a pod is told to stop.
            preStop:
              exec: {command: [sleep, "5"]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: obikmer-server
spec:
  selector: {app.kubernetes.io/name: obikmer-server}
  ports:
    - {name: http, protocol: TCP, port: 80, targetPort: http}
