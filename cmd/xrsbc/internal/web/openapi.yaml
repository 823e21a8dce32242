openapi: 3.0.3
info:
  title: xrsbc
  version: "1"
  description: |
    Call records, live calls and totals from one xrsbc node. Times are RFC 3339 in UTC, a name carries its unit,
    and null means unknown. Every property listed here is always present, except a leg's tag and those said to be
    absent at times. Later versions may add properties and enumerated values.
security:
  - token: []
  - {}
paths:
  /api/v1/calls:
    get:
      operationId: searchCalls
      summary: The records that match every filter given, the latest to end first
      parameters:
        # Made from store.Filters by go generate
        - {name: number, in: query, schema: {type: string}, description: "only calls in which either party's number, or the dialled, routed or asserted one, starts with `PREFIX`"}
        - {name: call_id, in: query, schema: {type: string}, description: "only calls with this `CALL-ID` on either leg"}
        - {name: trunk, in: query, schema: {type: string}, description: "only calls from or to the trunk `NAME`"}
        - {name: blamed, in: query, schema: {type: string}, description: "only calls whose verdict blames the network of the trunk `NAME`"}
        - {name: address, in: query, schema: {type: string}, description: "only calls in which a peer's media came from the IP `ADDRESS`, or its SDP gave it"}
        - {name: verdict, in: query, schema: {type: string, enum: [good, bad, loss, burst_loss, jitter, delay, no_media, silence, distortion, sbc_drop]}, description: "only calls with this `VERDICT`: good, bad, or a cause such as loss, no_media or sbc_drop"}
        - {name: reason, in: query, schema: {type: string, enum: [bye, cancel, rejected, policy, timeout, media_timeout, shutdown, recovered, operator, fault, unanswered]}, description: "only calls that ended for this `REASON`, such as media_timeout"}
        - {name: since, in: query, schema: {type: string}, description: "only calls that ended at or after `TIME`"}
        - {name: until, in: query, schema: {type: string}, description: "only calls that ended before `TIME`"}
        - {name: min_mos, in: query, schema: {type: number, minimum: 1, maximum: 5}, description: "only calls with a MOS-LQ of at least `SCORE`"}
        - {name: max_mos, in: query, schema: {type: number, minimum: 1, maximum: 5}, description: "only calls with a MOS-LQ of at most `SCORE`"}
        - {name: violations, in: query, schema: {type: boolean}, description: "only calls in which a peer broke its trunk's policy"}
        # End of what is made
        - {name: cursor, in: query, schema: {type: string}, description: The next_cursor of the page before}
        - $ref: "#/components/parameters/limit"
        - {name: format, in: query, schema: {type: string, enum: [json, csv], default: json}, description: "As CSV, and without a limit, up to 10,000 records"}
        - $ref: "#/components/parameters/source"
      responses:
        "200":
          description: One page
          headers:
            X-Next-Cursor: {schema: {type: string}, description: The cursor of the records that a CSV file had no room for}
          content:
            text/csv: {}
            application/json:
              schema:
                type: object
                properties:
                  calls: {type: array, items: {$ref: "#/components/schemas/Call"}}
                  next_cursor: {type: string, nullable: true, description: Null on the last page}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/calls/{id}:
    get:
      operationId: getCall
      summary: One record
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/source"
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/calls/{id}/sip:
    get:
      operationId: getCallSIP
      summary: The SIP of one of this node's calls, ended or running
      description: Keys, credentials and DTMF digits are overwritten with X. A call without a trace has no messages, and a note that says why.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200":
          description: The messages of both legs, in order
          content:
            application/json:
              schema:
                type: object
                properties:
                  messages: {type: array, items: {$ref: "#/components/schemas/Message"}}
                  messages_omitted: {type: integer, description: Those that were cut from the middle of a long trace}
                  rtcp_packets: {type: integer, description: How many the capture has}
                  notes: {type: array, items: {type: string}, description: "What the trace lacks, or why there is none, in plain sentences"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/calls/{id}/pcap:
    get:
      operationId: getCallCapture
      summary: The same messages and the call's RTCP, as a capture
      description: A call without a trace gives 404, with the reason.
      parameters:
        - $ref: "#/components/parameters/id"
      responses:
        "200":
          description: A pcap file of IP packets. TLS is written as plain TCP, and its port 5061 as 5060
          content:
            application/vnd.tcpdump.pcap: {}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/live:
    get:
      operationId: listLiveCalls
      summary: This node's calls in progress that match every filter given, the newest first
      description: Each is its record so far. Its ended_at is the present, and its end means nothing yet.
      parameters:
        # Made from store.Filters by go generate
        - {name: number, in: query, schema: {type: string}, description: "only calls in which either party's number, or the dialled, routed or asserted one, starts with `PREFIX`"}
        - {name: call_id, in: query, schema: {type: string}, description: "only calls with this `CALL-ID` on either leg"}
        - {name: trunk, in: query, schema: {type: string}, description: "only calls from or to the trunk `NAME`"}
        - {name: blamed, in: query, schema: {type: string}, description: "only calls whose verdict blames the network of the trunk `NAME`"}
        - {name: address, in: query, schema: {type: string}, description: "only calls in which a peer's media came from the IP `ADDRESS`, or its SDP gave it"}
        - {name: verdict, in: query, schema: {type: string, enum: [good, bad, loss, burst_loss, jitter, delay, no_media, silence, distortion, sbc_drop]}, description: "only calls with this `VERDICT`: good, bad, or a cause such as loss, no_media or sbc_drop"}
        - {name: reason, in: query, schema: {type: string, enum: [bye, cancel, rejected, policy, timeout, media_timeout, shutdown, recovered, operator, fault, unanswered]}, description: "only calls that ended for this `REASON`, such as media_timeout"}
        - {name: since, in: query, schema: {type: string}, description: "only calls that ended at or after `TIME`"}
        - {name: until, in: query, schema: {type: string}, description: "only calls that ended before `TIME`"}
        - {name: min_mos, in: query, schema: {type: number, minimum: 1, maximum: 5}, description: "only calls with a MOS-LQ of at least `SCORE`"}
        - {name: max_mos, in: query, schema: {type: number, minimum: 1, maximum: 5}, description: "only calls with a MOS-LQ of at most `SCORE`"}
        - {name: violations, in: query, schema: {type: boolean}, description: "only calls in which a peer broke its trunk's policy"}
        # End of what is made
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: The newest calls
          content:
            application/json:
              schema:
                type: object
                properties:
                  calls: {type: array, items: {$ref: "#/components/schemas/Call"}}
                  more: {type: boolean, description: Whether the limit left out any that match}
                  total: {type: integer, description: "All calls in progress, whatever the filters and the limit"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/live/{id}:
    parameters:
      - $ref: "#/components/parameters/id"
    get:
      operationId: getLiveCall
      summary: The record so far of one call in progress
      responses:
        "200": {$ref: "#/components/responses/Call"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: endLiveCall
      summary: Ends a call, with the reason "operator"
      responses:
        "204": {description: The call has been ended}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/totals:
    get:
      operationId: getTotals
      summary: Totals of the calls that ended in a range of time, by default the last day
      description: The range is widened to whole periods of the trend.
      parameters:
        - $ref: "#/components/parameters/since"
        - $ref: "#/components/parameters/until"
        - $ref: "#/components/parameters/source"
      responses:
        "200":
          description: The totals
          content: {application/json: {schema: {$ref: "#/components/schemas/Totals"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/report:
    get:
      operationId: getReport
      summary: The calls that ended in a range of time, by default the last day, added up in groups
      description: docs/totals.md defines each figure.
      parameters:
        - {name: by, in: query, schema: {type: string, enum: [trunk, day, hour, minute, prefix, address], default: trunk}, description: "What a row stands for. By hour the range is at most 93 days, and by minute within the last 16 hours"}
        - {name: trunk, in: query, schema: {type: string}, description: Limits every figure to this trunk's own legs}
        - $ref: "#/components/parameters/since"
        - $ref: "#/components/parameters/until"
        - {name: format, in: query, schema: {type: string, enum: [json, csv, html], default: json}, description: The rows for a spreadsheet; or a page to print or to send}
        - $ref: "#/components/parameters/source"
      responses:
        "200":
          description: The report
          content: {application/json: {schema: {$ref: "#/components/schemas/Report"}}, text/csv: {}, text/html: {}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/nodes:
    get:
      operationId: listNodes
      summary: This node and every other that shares its Redis, by name
      responses:
        "200":
          description: The nodes
          content:
            application/json:
              schema:
                type: object
                properties:
                  nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}
                  cause: {type: string, nullable: true, description: "Why Redis could not be read, so that only this node is listed"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/status:
    get:
      operationId: getStatus
      summary: The node's name and present state
      responses:
        "200":
          description: The state
          content:
            application/json:
              schema:
                type: object
                properties:
                  node: {type: string}
                  live_calls: {type: integer}
                  troubles: {$ref: "#/components/schemas/Troubles"}
                  source: {$ref: "#/components/schemas/Source"}
                  redis:
                    type: object
                    nullable: true
                    description: Null if Redis is not configured
                    properties:
                      backlog: {type: integer, description: Records that wait to be published}
                      reachable: {type: boolean, description: Whether the latest attempt to reach Redis went well}
                      held_by:
                        type: array
                        description: The consumer groups that records wait for. Absent if there is none
                        items: {type: string}
                  store:
                    type: object
                    properties:
                      healthy: {type: boolean, description: Whether the database and its disk are in order}
                      cause: {type: string, nullable: true, description: What is wrong with them}
                      damaged_files:
                        type: array
                        description: Databases that were set aside, and are still in the data folder
                        items: {type: string}
                  trunks:
                    type: array
                    description: Each trunk, in the order of the configuration. Empty while SIP is off
                    items: {$ref: "#/components/schemas/Trunk"}
                  ha:
                    type: object
                    nullable: true
                    description: Null if the node is not one of a pair
                    properties:
                      group: {type: string}
                      role: {type: string, enum: [active, standby]}
                      protected: {type: boolean, description: Whether the calls would outlive the active node}
                      cause: {type: string, nullable: true, description: Why they would not}
                      missing_addresses: {type: array, items: {type: string}, description: What keeps a standby from being active}
                      copies: {type: integer, description: The other node's calls that this one could go on with}
                      records_waiting: {type: integer, description: Records that wait for Redis to say that no other node has the call}
                  media:
                    type: object
                    nullable: true
                    description: Which way RTP is going now. A flow is one direction of a media line. Null on a standby
                    properties:
                      forwarder: {type: string, enum: [kernel, userspace]}
                      reason: {type: string, description: Why that one runs}
                      interfaces: {type: array, items: {type: string}, description: Those on which the kernel forwarder takes packets}
                      kernel_flows: {type: integer}
                      userspace_flows: {type: integer}
                      detours:
                        type: array
                        description: Why the kernel forwarder leaves flows to the sockets, the commonest cause first
                        items:
                          type: object
                          properties:
                            cause: {type: string}
                            flows: {type: integer}
                            by_design: {type: boolean, description: False if the cause is in the host's network}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/openapi.yaml:
    get:
      operationId: getDescription
      summary: This description
      security: []
      responses:
        "200": {description: The file, content: {application/yaml: {}}}
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process runs
      security: []
      responses:
        "200": {description: It does, content: {text/plain: {}}}
        "503": {description: It has a pair's addresses and cannot become active, content: {text/plain: {}}}
  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the node takes new calls
      security: []
      responses:
        "200": {description: It does, content: {text/plain: {}}}
        "503": {description: It is starting or stopping or standing by, content: {text/plain: {}}}
  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics for Prometheus
      responses:
        "200": {description: The metrics, content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Needed if http.token is set}
  parameters:
    id: {name: id, in: path, required: true, schema: {type: string}, description: A record's id}
    since: {name: since, in: query, schema: {type: string}, description: "Calls that ended at or after this: a time, or an age such as 24h"}
    until: {name: until, in: query, schema: {type: string}, description: "Calls that ended before this: a time or an age"}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 50}}
    source: {name: source, in: query, schema: {$ref: "#/components/schemas/Source"}, description: Replaces http.source}
  responses:
    Call:
      description: The record
      content: {application/json: {schema: {$ref: "#/components/schemas/Call"}}}
    Error:
      description: |
        400: a wrong parameter. 401: no valid token. 403: a foreign host name or origin. 404: no such call.
        503: the records cannot be read at present.
      content:
        application/json:
          schema: {type: object, properties: {error: {type: string}}}
  schemas:
    Node:
      type: object
      properties:
        name: {type: string}
        version: {type: string}
        role: {type: string, enum: [single, active, standby]}
        state:
          type: string
          enum: [up, silent, stopped]
          description: A node is silent 15 s after its last heartbeat, and is listed for a day. One that was stopped is listed for an hour
        seen_at: {type: string, format: date-time, description: "The time of its last heartbeat, by its own clock"}
        ready: {type: boolean, description: Whether it is up and takes new calls}
        live_calls: {type: integer, nullable: true, description: Null unless it is up}
        troubles: {$ref: "#/components/schemas/Troubles"}
        troubles_omitted: {type: integer, description: A heartbeat holds 50 troubles; this counts the rest}
    Troubles:
      type: array
      description: What is wrong, the gravest first
      items:
        type: object
        properties:
          kind: {type: string, enum: [trunk_down, unregistered, store, unprotected, demoted, target_down, redis, media_path]}
          trunk: {type: string, nullable: true}
          detail: {type: string, description: One or two plain sentences}
    Source: {type: string, enum: [local, redis], description: "This node's own records, or every node's in Redis"}
    Reason:
      type: string
      enum: [bye, cancel, rejected, policy, timeout, media_timeout, shutdown, recovered, operator, fault, unanswered]
    Role: {type: string, enum: [caller, callee]}
    Direction: {type: string, nullable: true, enum: [inbound, outbound, null], description: Seen from the SBC. Null for delay}
    Time: {type: string, format: date-time}
    Count: {type: integer, format: int64}
    Figure: {type: number, nullable: true}
    Text: {type: string, nullable: true}
    Tokens: {type: array, items: {type: string}, description: Names of rtcp-xr tokens}
    Trunk:
      type: object
      properties:
        name: {type: string}
        calls: {type: integer, description: "In progress, from it and to it"}
        demoted:
          type: object
          nullable: true
          description: Null unless the trunk goes last in its routes because its recent calls were bad
          properties:
            since: {$ref: "#/components/schemas/Time"}
            metric: {type: string, enum: [mos, completion_percent]}
            value: {type: number}
            threshold: {type: number}
        targets:
          type: array
          description: Each address, and each host name that DNS gives none for
          items:
            type: object
            properties:
              address: {type: string}
              up: {type: boolean}
              fault: {$ref: "#/components/schemas/Text"}
        registration:
          type: object
          nullable: true
          description: Null unless the trunk registers. One whose refresh has failed stays registered until expires_at
          properties:
            state: {type: string, enum: [registering, registered, failed]}
            target: {type: string, nullable: true, description: The address that holds it}
            expires_at: {type: string, format: date-time, nullable: true}
            detail: {type: string, nullable: true, description: Why the latest try failed}
            retry_at: {type: string, format: date-time, nullable: true}
    Report:
      type: object
      properties:
        by: {type: string}
        trunk: {type: string, description: Empty for all}
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        widened: {type: boolean, description: "The range is wider than was asked, because it cut through a minute, hour or day whose records could not be read"}
        partial: {type: boolean, description: "Some records have yet to be counted, as after an upgrade"}
        total: {$ref: "#/components/schemas/Row"}
        rows: {type: array, description: "Those with any call, in the order of their keys, and other last", items: {$ref: "#/components/schemas/Row"}}
        worst:
          type: array
          description: Up to ten calls that scored under 4 or were blamed, the worst first. Their records may be gone
          items:
            type: object
            properties:
              id: {type: string}
              call_id: {type: string, description: "That of the trunk's leg, or else the caller's"}
              ended_at: {$ref: "#/components/schemas/Time"}
              mos_lq: {type: number}
              cause: {type: string, description: Empty unless the verdict blames the group}
    Row:
      type: object
      description: Of a trunk's or an address's own legs, or else of whole calls. Audio figures are means over calls, each by its worse direction
      properties:
        key: {type: string}
        calls: {$ref: "#/components/schemas/Count"}
        calls_in: {$ref: "#/components/schemas/Count"}
        calls_out: {$ref: "#/components/schemas/Count"}
        failed_over: {$ref: "#/components/schemas/Count"}
        answered: {$ref: "#/components/schemas/Count"}
        answer_percent: {$ref: "#/components/schemas/Figure"}
        duration_ms: {$ref: "#/components/schemas/Count"}
        completed: {$ref: "#/components/schemas/Count"}
        not_completed: {$ref: "#/components/schemas/Count"}
        completion_percent: {$ref: "#/components/schemas/Figure"}
        scored: {$ref: "#/components/schemas/Count"}
        mos_lq: {$ref: "#/components/schemas/Figure"}
        loss_percent: {$ref: "#/components/schemas/Figure"}
        jitter_ms: {$ref: "#/components/schemas/Figure"}
        inbound: {$ref: "#/components/schemas/Quality"}
        outbound: {$ref: "#/components/schemas/Quality"}
        rtt_ms: {$ref: "#/components/schemas/Figure"}
        post_dial_delay_ms: {$ref: "#/components/schemas/Figure"}
        percentiles:
          type: object
          description: For those of mos_lq, loss_percent, jitter_ms, rtt_ms and post_dial_delay_ms that were measured. A prefix or an address has only the first
          additionalProperties: {type: object, properties: {p5: {type: number}, p50: {type: number}, p95: {type: number}}}
        judged: {$ref: "#/components/schemas/Count"}
        within_thresholds: {$ref: "#/components/schemas/Count"}
        within_thresholds_percent: {$ref: "#/components/schemas/Figure"}
        bad: {$ref: "#/components/schemas/Count"}
        verdicts: {$ref: "#/components/schemas/Counts"}
        ends: {$ref: "#/components/schemas/Counts"}
        statuses: {$ref: "#/components/schemas/Counts"}
        xr:
          type: object
          description: Calls by rtcp-xr token. Empty for a prefix or an address
          properties:
            requested: {$ref: "#/components/schemas/Counts"}
            received: {$ref: "#/components/schemas/Counts"}
            injected: {$ref: "#/components/schemas/Counts"}
            stripped: {$ref: "#/components/schemas/Counts"}
    Quality:
      type: object
      description: One direction of the audio, seen from the SBC
      properties:
        scored: {$ref: "#/components/schemas/Count"}
        mos_lq: {$ref: "#/components/schemas/Figure"}
        loss_percent: {$ref: "#/components/schemas/Figure"}
        jitter_ms: {$ref: "#/components/schemas/Figure"}
    Counts: {type: object, additionalProperties: {$ref: "#/components/schemas/Count"}}
    Totals:
      type: object
      properties:
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        partial: {type: boolean, description: "Some records have yet to be counted, as after an upgrade"}
        all: {$ref: "#/components/schemas/Total"}
        trunks:
          type: object
          description: |
            By name. A call counts on both its trunks, but a verdict or violation only on that of its own leg. A call
            whose verdict is silence, distortion or sbc_drop is neither bad nor scored on any trunk.
          additionalProperties: {$ref: "#/components/schemas/Total"}
        spread:
          type: array
          description: Calls whose mos_lq is at least from, and under to
          items:
            type: object
            properties: {from: {type: number}, to: {type: number}, calls: {$ref: "#/components/schemas/Count"}}
        period_ms: {$ref: "#/components/schemas/Count"}
        trend: {type: array, description: One for each period_ms from since, items: {$ref: "#/components/schemas/Total"}}
    Total:
      type: object
      description: Scored calls have a MOS, bad ones a verdict, and violating ones broke a policy. Violations counts each breach
      properties:
        calls: {$ref: "#/components/schemas/Count"}
        answered: {$ref: "#/components/schemas/Count"}
        scored: {$ref: "#/components/schemas/Count"}
        bad: {$ref: "#/components/schemas/Count"}
        violating: {$ref: "#/components/schemas/Count"}
        violations: {$ref: "#/components/schemas/Count"}
        duration_ms: {$ref: "#/components/schemas/Count"}
        mean_mos: {$ref: "#/components/schemas/Figure"}
        min_mos: {$ref: "#/components/schemas/Figure"}
    Call:
      type: object
      description: The call record, whose fields docs/record.md explains
      properties:
        schema: {type: integer}
        id: {type: string}
        node: {type: string}
        call_id: {type: string}
        from: {type: string}
        to: {type: string}
        dialled: {$ref: "#/components/schemas/Text"}
        routed: {$ref: "#/components/schemas/Text"}
        asserted: {$ref: "#/components/schemas/Text"}
        started_at: {$ref: "#/components/schemas/Time"}
        answered_at: {type: string, format: date-time, nullable: true}
        ended_at: {$ref: "#/components/schemas/Time"}
        duration_ms: {type: integer, format: int64, nullable: true}
        end:
          type: object
          properties:
            reason: {type: string, description: "A Reason, or empty while the call is in progress"}
            by: {type: string, nullable: true, enum: [caller, callee, sbc, null]}
            sip_status: {type: integer, nullable: true}
            detail: {$ref: "#/components/schemas/Text"}
            q850_cause: {type: integer, nullable: true}
        post_dial_delay_ms: {type: integer, format: int64, nullable: true}
        attempts:
          type: array
          nullable: true
          description: The INVITEs that were sent towards a callee, in order. Null if they are unknown
          items:
            type: object
            properties:
              trunk: {type: string}
              target: {type: string}
              sip_status: {type: integer, nullable: true}
              completed: {type: boolean, description: Whether the trunk's network got the call through. Absent if that is unknown}
              duration_ms: {$ref: "#/components/schemas/Count"}
              detail: {$ref: "#/components/schemas/Text"}
        mos_lq: {$ref: "#/components/schemas/Figure"}
        mos_cq: {$ref: "#/components/schemas/Figure"}
        legs: {type: array, items: {$ref: "#/components/schemas/Leg"}}
        streams: {type: array, items: {$ref: "#/components/schemas/Stream"}}
        streams_omitted: {type: integer}
        skipped:
          description: What a proxy asked for and the call was carried without. Absent if nothing.
          type: array
          items:
            type: object
            properties:
              feature: {type: string}
              flag: {type: string}
        measurement_gaps:
          type: array
          items:
            type: object
            properties:
              from: {$ref: "#/components/schemas/Time"}
              to: {$ref: "#/components/schemas/Time"}
        verdict:
          type: object
          nullable: true
          description: The worst finding that harmed the call. Silence, distortion and sbc_drop count against no trunk
          properties:
            leg: {$ref: "#/components/schemas/Role"}
            direction: {$ref: "#/components/schemas/Direction"}
            cause: {type: string, enum: [loss, burst_loss, jitter, delay, no_media, silence, distortion, sbc_drop]}
            summary: {type: string}
        findings:
          type: array
          nullable: true
          description: The worst first. Null in a record from a version that made none
          items: {$ref: "#/components/schemas/Finding"}
    Message:
      type: object
      properties:
        time: {$ref: "#/components/schemas/Time"}
        leg: {$ref: "#/components/schemas/Role"}
        direction: {type: string, enum: [inbound, outbound], description: Seen from the SBC}
        transport: {type: string, enum: [udp, tcp, tls]}
        from: {type: string, description: Address and port}
        to: {type: string}
        start_line: {type: string}
        cseq: {type: string}
        text: {type: string, description: The whole message. Bytes that are not UTF-8 are exact only in the capture}
        bytes_omitted: {type: integer, description: Missing from the end of a very long message}
        omitted_before: {type: integer, description: Messages that were cut just before this one}
    Finding:
      type: object
      description: One thing that happened to the audio on one path
      properties:
        leg: {$ref: "#/components/schemas/Role"}
        direction: {$ref: "#/components/schemas/Direction"}
        cause: {type: string, enum: [loss, burst_loss, jitter, delay, no_media, silence, distortion, sbc_drop, sender_silent]}
        start_ms: {type: integer, format: int64, description: From the call's started_at}
        duration_ms: {$ref: "#/components/schemas/Count"}
        basis: {type: string, enum: [measured, reported], description: "What the SBC saw, or what a peer's RTCP told it"}
        summary: {type: string}
    Leg:
      type: object
      properties:
        role: {$ref: "#/components/schemas/Role"}
        trunk: {type: string}
        call_id: {type: string}
        user_agent: {$ref: "#/components/schemas/Text"}
        tag: {type: string}
        signalling:
          type: object
          nullable: true
          properties: {transport: {type: string}, local: {type: string}, remote: {type: string}}
        media:
          type: array
          items:
            type: object
            properties:
              media: {type: string}
              local: {$ref: "#/components/schemas/Text"}
              signalled: {$ref: "#/components/schemas/Text"}
              remote: {$ref: "#/components/schemas/Text"}
              direction: {$ref: "#/components/schemas/Text"}
              encryption: {$ref: "#/components/schemas/Text"}
              ice: {$ref: "#/components/schemas/Setup"}
              dtls: {$ref: "#/components/schemas/Setup"}
              refused:
                description: RTP that was dropped as a stranger's while the peer sent none. Absent if there was none.
                type: object
                properties:
                  from: {type: string}
                  packets: {$ref: "#/components/schemas/Count"}
                  remedy: {type: string}
              rtcp:
                type: object
                nullable: true
                properties:
                  packets: {$ref: "#/components/schemas/Count"}
                  bytes: {$ref: "#/components/schemas/Count"}
        rtt_ms: {$ref: "#/components/schemas/Spread"}
        xr:
          type: object
          properties:
            requested: {$ref: "#/components/schemas/Tokens"}
            received: {$ref: "#/components/schemas/Tokens"}
            injected: {$ref: "#/components/schemas/Tokens"}
            stripped: {$ref: "#/components/schemas/Tokens"}
            not_injected: {$ref: "#/components/schemas/Text"}
            violations:
              type: array
              items:
                type: object
                properties:
                  token: {type: string}
                  rule: {type: string, enum: [allow, deny, require]}
                  in: {type: string, enum: [sdp, rtcp]}
                  count: {type: integer}
                  enforced: {type: boolean}
        within_thresholds: {type: boolean, description: Whether the leg as a whole met its trunk's thresholds. Absent if none could be applied}
        vq_report: {$ref: "#/components/schemas/Claims"}
    Setup:
      description: How far ICE or DTLS got with the peer. Absent if the SBC did not use it.
      type: object
      properties:
        state: {type: string, enum: [pending, connected, failed]}
        failures: {$ref: "#/components/schemas/Count"}
        cause: {$ref: "#/components/schemas/Text"}
    Spread:
      type: object
      nullable: true
      properties: {min: {type: number}, mean: {type: number}, max: {type: number}}
    Claims:
      type: object
      nullable: true
      description: |
        An endpoint's own values, by report and name. A stream's rr.not_believed lists those of loss, jitter and
        round_trip that were used for nothing.
      additionalProperties: {type: object, additionalProperties: true}
    Stream:
      type: object
      properties:
        from: {$ref: "#/components/schemas/Role"}
        media: {type: string}
        ssrc: {type: integer, format: int64}
        codec: {$ref: "#/components/schemas/Text"}
        clock_rate: {type: integer, nullable: true}
        started_at: {$ref: "#/components/schemas/Time"}
        ended_at: {$ref: "#/components/schemas/Time"}
        measured: {$ref: "#/components/schemas/Measured"}
        reported: {$ref: "#/components/schemas/Claims"}
        onward:
          type: object
          nullable: true
          description: Inferred for the path from the SBC to the receiver
          properties:
            packets_expected: {$ref: "#/components/schemas/Count"}
            packets_lost: {$ref: "#/components/schemas/Count"}
            jitter_ms: {$ref: "#/components/schemas/Figure"}
            r_factor: {$ref: "#/components/schemas/Figure"}
            r_factor_cq: {$ref: "#/components/schemas/Figure"}
            mos_lq: {$ref: "#/components/schemas/Figure"}
            mos_cq: {$ref: "#/components/schemas/Figure"}
        timeline:
          type: array
          items:
            type: object
            properties:
              offset_ms: {$ref: "#/components/schemas/Count"}
              duration_ms: {$ref: "#/components/schemas/Count"}
              packets_expected: {$ref: "#/components/schemas/Count"}
              packets_lost: {$ref: "#/components/schemas/Count"}
              packets_discarded: {type: integer, format: int64, nullable: true}
              jitter_ms: {$ref: "#/components/schemas/Figure"}
              rtt_ms: {$ref: "#/components/schemas/Figure"}
              mos_lq: {$ref: "#/components/schemas/Figure"}
              mos_cq: {$ref: "#/components/schemas/Figure"}
              onward_loss_percent: {$ref: "#/components/schemas/Figure"}
    Measured:
      type: object
      description: What the SBC saw of a stream as it arrived
      properties:
        packets_expected: {$ref: "#/components/schemas/Count"}
        packets_received: {$ref: "#/components/schemas/Count"}
        packets_lost: {$ref: "#/components/schemas/Count"}
        packets_duplicate: {$ref: "#/components/schemas/Count"}
        packets_reordered: {$ref: "#/components/schemas/Count"}
        packets_discarded: {type: integer, format: int64, nullable: true}
        packets_unobserved: {$ref: "#/components/schemas/Count"}
        packets_stray: {$ref: "#/components/schemas/Count"}
        payload_bytes: {$ref: "#/components/schemas/Count"}
        jitter_ms:
          type: object
          nullable: true
          properties: {mean: {type: number}, max: {type: number}}
        ttl: {$ref: "#/components/schemas/Spread"}
        packet_time_ms: {$ref: "#/components/schemas/Figure"}
        jitter_buffer:
          type: object
          nullable: true
          properties: {adaptive: {type: boolean}, nominal_ms: {type: number}, maximum_ms: {type: number}}
        gmin: {type: integer}
        bursts: {$ref: "#/components/schemas/Count"}
        burst_density_percent: {type: number}
        gap_density_percent: {type: number}
        burst_duration_ms: {$ref: "#/components/schemas/Figure"}
        gap_duration_ms: {$ref: "#/components/schemas/Figure"}
        signal_level_dbm0: {$ref: "#/components/schemas/Figure"}
        noise_level_dbm0: {$ref: "#/components/schemas/Figure"}
        r_factor: {$ref: "#/components/schemas/Figure"}
        r_factor_cq: {$ref: "#/components/schemas/Figure"}
        mos_lq: {$ref: "#/components/schemas/Figure"}
        mos_cq: {$ref: "#/components/schemas/Figure"}
        model:
          type: object
          nullable: true
          properties:
            name: {type: string}
            constants: {type: string}
            stand_in: {type: boolean}
            fitted: {type: boolean, description: "Ie and Bpl were fitted to perceptual scores, and are not the ITU's"}
            ie: {type: number}
            bpl: {type: number}
            loss_percent: {type: number}
            burst_ratio: {type: number}
            delay_ms: {$ref: "#/components/schemas/Figure"}
