# What lasts as long as the network: the settings and the volumes.
apiVersion: v1
kind: ConfigMap
metadata:
  name: "{{name}}"
  labels: { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
data:
{{files}}
