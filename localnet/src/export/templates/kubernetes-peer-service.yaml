---
# One validator's fixed address. Make it a LoadBalancer for observers outside the cluster.
apiVersion: v1
kind: Service
metadata:
  name: "{{name}}-{{index}}-p2p"
  labels: { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
spec:
  publishNotReadyAddresses: true
  selector: { statefulset.kubernetes.io/pod-name: "{{name}}-{{index}}" }
  ports:
    - { name: p2p, port: {{p2p_port}}, targetPort: p2p, protocol: UDP }
