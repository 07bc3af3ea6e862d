# Apply this once the Jobs of seed.yaml are complete.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: "{{name}}"
  labels: &labels { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
spec:
  serviceName: "{{name}}"
  replicas: {{replicas}}
  # No pod is ready until a quorum runs, so they cannot start one after another.
  podManagementPolicy: Parallel
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: sheaf
          image: "{{image}}"
          command: [sheaf, run, --home, /var/lib/sheaf/home]
          ports:
            - { name: p2p, containerPort: {{p2p_port}}, protocol: UDP }
            - { name: api, containerPort: {{api_port}}, protocol: TCP }
          livenessProbe:
            httpGet: { path: /healthz, port: api }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: api }
            periodSeconds: 5
            timeoutSeconds: 3
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
          volumeMounts:
            - { name: home, mountPath: /var/lib/sheaf }
            - { name: config, mountPath: /etc/sheaf, readOnly: true }
      volumes:
        - name: config
          configMap: { name: "{{name}}" }
  volumeClaimTemplates:
    - metadata:
        name: home
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 50Gi }
---
# Gives each pod the DNS name that the genesis lists.
apiVersion: v1
kind: Service
metadata:
  name: "{{name}}"
  labels: &labels { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
spec:
  clusterIP: None
  # A pod becomes ready by reaching the others, so their names must resolve before then.
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - { name: p2p, port: {{p2p_port}}, targetPort: p2p, protocol: UDP }
---
apiVersion: v1
kind: Service
metadata:
  name: "{{name}}-api"
  labels: &labels { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
spec:
  selector: *labels
  ports:
    - { name: api, port: {{api_port}}, targetPort: api, protocol: TCP }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: "{{name}}"
  labels: &labels { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: *labels
