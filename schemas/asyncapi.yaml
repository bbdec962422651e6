asyncapi: 3.1.0
info:
  title: Driftband
  version: 0.2.0
  description: >-
    What Driftband publishes, and the feedback that it takes. Operations are seen from its side, so a subscriber receives what is sent here.
    Records are written in transactions: read them with isolation.level=read_committed.
    Later releases may add fields, headers, causes and reasons.
defaultContentType: application/json

servers:
  kafka:
    host: "{bootstrapServers}"
    protocol: kafka
    variables:
      bootstrapServers: {default: "127.0.0.1:9092"}

channels:
  anomalies:
    address: "{app}.anomalies"
    description: Incidents. Each opens once and closes once, and its events are in order.
    parameters:
      app: {$ref: "#/components/parameters/app"}
    messages:
      opened: {$ref: "#/components/messages/opened"}
      updated: {$ref: "#/components/messages/updated"}
      closed: {$ref: "#/components/messages/closed"}
  regimes:
    address: "{app}.regimes"
    description: Lasting changes of a series' level or spread.
    parameters:
      app: {$ref: "#/components/parameters/app"}
    messages:
      regimeChanged: {$ref: "#/components/messages/regimeChanged"}
  deadLetters:
    address: "{app}.dead-letters"
    description: Input that could not be used, and events that the relay could not deliver.
    parameters:
      app: {$ref: "#/components/parameters/app"}
    messages:
      deadLetter: {$ref: "#/components/messages/deadLetter"}
  feedback:
    address: "{app}.feedback"
    description: What people say of incidents. Anyone who may write here can close one.
    parameters:
      app: {$ref: "#/components/parameters/app"}
    messages:
      feedback: {$ref: "#/components/messages/feedback"}

operations:
  publishAnomalies:
    action: send
    channel: {$ref: "#/channels/anomalies"}
  publishRegimes:
    action: send
    channel: {$ref: "#/channels/regimes"}
  publishDeadLetters:
    action: send
    channel: {$ref: "#/channels/deadLetters"}
  receiveFeedback:
    action: receive
    channel: {$ref: "#/channels/feedback"}

components:
  parameters:
    app: {description: The setting DRIFTBAND_APP_ID., default: driftband}

  messages:
    opened:
      name: anomaly.opened
      summary: A series deviates, and its rule lets that count.
      traits: [{$ref: "#/components/messageTraits/event"}]
      payload:
        allOf:
          - $ref: event.schema.json
          - properties: {type: {const: anomaly.opened}}
    updated:
      name: anomaly.updated
      summary: An incident's severity rose, or it has been open for another hour.
      traits: [{$ref: "#/components/messageTraits/event"}]
      payload:
        allOf:
          - $ref: event.schema.json
          - properties: {type: {const: anomaly.updated}}
    closed:
      name: anomaly.closed
      summary: An incident is over.
      traits: [{$ref: "#/components/messageTraits/event"}]
      payload:
        allOf:
          - $ref: event.schema.json
          - properties: {type: {const: anomaly.closed}}
    regimeChanged:
      name: regime.changed
      summary: The band has moved to a new normal.
      traits: [{$ref: "#/components/messageTraits/event"}]
      payload:
        allOf:
          - $ref: event.schema.json
          - properties: {type: {const: regime.changed}}
    deadLetter:
      name: dead-letter
      summary: A record, with the cause and where it came from.
      payload: {$ref: dead_letter.schema.json}
      bindings:
        kafka:
          key: {type: string, description: "The source's topic and partition, as in metrics/3."}
          bindingVersion: 0.5.0
    feedback:
      name: feedback
      summary: An incident was real or a false alarm, or is the new normal, or is resolved.
      payload: {$ref: feedback.schema.json}
      bindings:
        kafka:
          key: {type: string, description: The incident.}
          bindingVersion: 0.5.0

  messageTraits:
    event:
      bindings:
        kafka:
          key: {type: string, description: The event's series.}
          bindingVersion: 0.5.0
      headers:
        type: object
        description: CloudEvents 1.0 in binary mode. Every value is UTF-8 text.
        required: [ce_specversion, ce_id, ce_source, ce_type, content-type]
        properties:
          ce_specversion: {type: string, const: "1.0"}
          ce_id: {type: string, description: The event's id.}
          ce_source: {type: string, pattern: ^/driftband/, description: Ends in the app id.}
          ce_type: {type: string, description: The event's type.}
          content-type: {type: string, const: application/json}
          ce_sourcetopic: {type: string, description: Of the input record at which the decision was made.}
          ce_sourcepartition: {type: string, pattern: "^[0-9]+$"}
          ce_sourceoffset: {type: string, pattern: "^[0-9]+$"}
          ce_replay: {type: string, const: "true", description: On what a backtest publishes. Never page on these.}
