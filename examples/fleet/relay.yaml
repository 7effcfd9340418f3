# Two relays behind one Service. They need a Secret, and the image from the Dockerfile beside this:
#
#   kubectl create namespace ratewall
#   kubectl --namespace ratewall create secret generic ratewall-fleet \
#     --from-literal=key="$(openssl rand -base64 32)" \
#     --from-literal=redis-url=rediss://redis.example.com:6379 \
#     --from-file=redis-password=PASSWORD_FILE
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ratewall-relay
  namespace: ratewall
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: ratewall-relay }
  template:
    metadata:
      labels: { app.kubernetes.io/name: ratewall-relay }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8470"
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: ratewall-relay }
      containers:
        - name: relay
          image: registry.example.com/ratewall-relay:0.3.0
          args: [relay, "--listen=0.0.0.0:8470", "--redis=$(REDIS_URL)"]
          env:
            - name: RATEWALL_FLEET_KEY
              valueFrom:
                secretKeyRef: { name: ratewall-fleet, key: key }
            - name: REDIS_URL
              valueFrom:
                secretKeyRef: { name: ratewall-fleet, key: redis-url }
            - name: RATEWALL_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: ratewall-fleet, key: redis-password, optional: true }
          ports:
            - { name: http, containerPort: 8470 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
          lifecycle:
            # Lets the proxies learn that this pod is going before it stops listening.
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: 250m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: ratewall-relay
  namespace: ratewall
spec:
  selector: { app.kubernetes.io/name: ratewall-relay }
  ports:
    - { name: http, port: 8470, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ratewall-relay
  namespace: ratewall
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: ratewall-relay }
