# One build, on a cluster that is deleted when it ends. Set the image, and the URLs in the job's arguments.
# It has no workers until job-autoscaler.yaml is applied too. Only those who hold the key in the Secret
# obikmer-tls can connect: docs/guide/kubernetes.md says how to make it.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: obikmer-build
spec:
  job:
    spec:
      # A build that is started again skips the work that it had finished.
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: obikmer-tls}}
      containers:
        - name: job
          image: obikmer:0.2.0
          args:
            - obikmer
            - build
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
            - --min-count=2
            - --output=s3://kmers/index
            - s3://kmers/reads
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://obikmer-build-scheduler:8786"}
            - {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /tls/tls.crt}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT, value: /tls/tls.crt}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, value: /tls/tls.key}
            # The scheduler starts at the same time as this pod.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 120s}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {cpu: "1", memory: 4Gi}
          envFrom:
            - secretRef: {name: obikmer-s3}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
  cluster:
    spec:
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
          volumes:
            - {name: tmp, emptyDir: {}}
            - {name: tls, secret: {secretName: obikmer-tls}}
          containers:
            - name: scheduler
              image: obikmer:0.2.0
              args: [dask, scheduler]
              env:
                - {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
                - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /tls/tls.crt}
                - {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT, value: /tls/tls.crt}
                - {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY, value: /tls/tls.key}
                # The autoscaler has no key, and asks through the HTTP API.
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: >-
                    ['distributed.http.health', 'distributed.http.statics',
                    'distributed.http.scheduler.info', 'distributed.http.scheduler.api']
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {cpu: "1", memory: 4Gi}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 2
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
                - {name: tls, mountPath: /tls, readOnly: true}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: obikmer-build, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
      worker:
        replicas: 0
        spec:
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, runAsUser: 10001, seccompProfile: {type: RuntimeDefault}}
          volumes:
            - {name: tmp, emptyDir: {}}
            - {name: tls, secret: {secretName: obikmer-tls}}
          containers:
            - name: worker
              image: obikmer:0.2.0
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=4
                - --memory-limit=7GiB
                - --lifetime=4h
                - --lifetime-stagger=10m
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
              env:
                - {name: DASK_SCHEDULER_ADDRESS, value: "tls://obikmer-build-scheduler:8786"}
                - {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
                - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /tls/tls.crt}
                - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT, value: /tls/tls.crt}
                - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY, value: /tls/tls.key}
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
              envFrom:
                - secretRef: {name: obikmer-s3}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
                - {name: tls, mountPath: /tls, readOnly: true}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
