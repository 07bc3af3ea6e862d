---
apiVersion: v1
kind: Secret
metadata:
  name: "{{name}}-{{index}}-keys"
  labels: { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
immutable: true
data:
  validator.json: "{{validator}}"
  identity.json: "{{identity}}"
  link.json: "{{link}}"
  execution.json: "{{execution}}"
  guardian-keys.json: "{{guardian_keys}}"
  guardian-link.json: "{{guardian_link}}"
---
apiVersion: batch/v1
kind: Job
metadata:
  name: "{{name}}-{{index}}-seed"
  labels: { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
spec:
  template:
    metadata:
      labels: { app.kubernetes.io/name: sheaf-seed, app.kubernetes.io/instance: "{{name}}" }
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      # A volume stays in the zone, or on the machine, where it is first used.
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: sheaf-seed, app.kubernetes.io/instance: "{{name}}" }
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: seed
          image: "{{image}}"
          command: [sh, /etc/sheaf/seed.sh, /keys, /first-start/safety.dat]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 10m, memory: 16Mi }
          volumeMounts:
            - { name: home, mountPath: /var/lib/sheaf }
            - { name: config, mountPath: /etc/sheaf, readOnly: true }
            - { name: keys, mountPath: /keys, readOnly: true }
            - { name: first-start, mountPath: /first-start, readOnly: true }
      volumes:
        - name: home
          persistentVolumeClaim: { claimName: "home-{{name}}-{{index}}" }
        - name: config
          configMap: { name: "{{name}}" }
        - name: keys
          secret:
            secretName: "{{name}}-{{index}}-keys"
            items:
              - { key: validator.json, path: validator.json }
              - { key: identity.json, path: identity.json }
              - { key: link.json, path: link.json }
              - { key: execution.json, path: execution.json }
              - { key: guardian-keys.json, path: guardian/keys.json }
              - { key: guardian-link.json, path: guardian/link.json }
        - name: first-start
          secret: { secretName: "{{name}}-{{index}}-first-start", optional: true }
