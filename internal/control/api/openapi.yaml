openapi: 3.0.3
info:
  title: mcue control API
  version: "1"
  description: |
    HTTP and JSON on the agent's Unix socket, which only its owner and group can open:

        curl --unix-socket /run/mcue/mcue.sock -X POST http://mcue/v1/alert

    There the header "Mcue-As: USER" makes a request one of a hosted user. A gateway's HTTPS
    listener and the console's port have the same routes, less reload, process and console. They
    need "Authorization: Bearer TOKEN", and act for that token's user alone. Only this file,
    at /v1/openapi.yaml, is served without a token.

    A client should say when it gave a command, by the agent's clock: "Mcue-Given: TIME", in
    RFC 3339 with fractions of a second. A cancel, a check-in or an answer that arrives late is then
    refused as a conflict if it would act on a later call for help. An alert is never refused for that.

    An empty body means the defaults. A request takes at most 64 KiB, and an unknown
    field in one is refused. Later releases add fields, event types and warning codes.
    Text from other devices is passed on as heard: escape it wherever you show it.
paths:
  /v1/alert:
    post:
      summary: Raise an alert
      description: Returns once the alert is sent and saved, or says which failed. In emergency already, it changes nothing.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                group: {type: string, description: "An ID, alias or name. Without it, the emergency group."}
                after_seconds: {type: number, description: "Starts a countdown instead, of 1 s to 24 h. It never puts off one that is running."}
                silent: {type: boolean}
      responses: &command
        "200":
          description: The command is in force.
          content: {application/json: {schema: {$ref: "#/components/schemas/Result"}}}
        default: &refusal
          description: The command was refused, and nothing changed.
          content: {application/json: {schema: {$ref: "#/components/schemas/Refusal"}}}
    delete:
      summary: Cancel the own alert, or another user's
      description: Outside an emergency an empty request only aborts a countdown. The alert and the group's emergency have separate outcomes.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                user: {type: string, description: "Another user, whose alert the server is asked to cancel."}
                group: {type: string, description: Needed only where no alert shows the group.}
                end_emergency: {type: boolean, description: Also end the group's in-progress emergency.}
      responses: *command
  /v1/check-in:
    post:
      summary: Start the lone worker's timer, or start it again, and abort any countdown
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                within_seconds: {type: number, description: "From 1 s to 24 h. Without it, as before, or lone_worker.interval."}
                stop: {type: boolean}
      responses: *command
  /v1/respond:
    post:
      summary: Tell a user in emergency that this user is coming
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [user]
              properties:
                user: &user {type: string, description: "An ID, or its user part or the member's name if that is unambiguous."}
                note: {type: string, description: At most 200 bytes.}
      responses: *command
  /v1/dismiss:
    post:
      summary: Take a lost or cancelled alert out of view
      requestBody:
        content: {application/json: {schema: {type: object, required: [user], properties: {user: *user}}}}
      responses: *command
  /v1/select:
    post:
      summary: Select a group
      requestBody:
        content: {application/json: {schema: {type: object, required: [group], properties: {group: {type: string}}}}}
      responses: *command
  /v1/location:
    post:
      summary: Give the position
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [lat, lon]
              properties: {lat: {type: number}, lon: {type: number}, altitude: {type: number}, accuracy: {type: number}}
      responses: *command
  /v1/affiliate:
    post:
      summary: Affiliate to groups at the server
      description: Returns once the server has decided, or after 5 s with the outcome pending.
      requestBody: &affiliation
        content:
          application/json:
            schema:
              type: object
              required: [groups]
              properties:
                groups: {type: array, items: {type: string}}
                user: {type: string, description: The ID of another user to change.}
                ask: {type: boolean, description: Leave the choice to that user.}
                all_clients: {type: boolean, description: De-affiliate every client of this user.}
      responses: *command
  /v1/deaffiliate:
    post:
      summary: De-affiliate from groups at the server
      requestBody: *affiliation
      responses: *command
  /v1/decide:
    post:
      summary: Accept or decline a request in server.requests
      requestBody:
        content:
          application/json:
            schema: {type: object, properties: {id: {type: integer, description: "Without it, the oldest."}, accept: {type: boolean}}}
      responses: *command
  /v1/alias:
    post:
      summary: Activate or deactivate a functional alias
      requestBody:
        content: {application/json: {schema: {type: object, required: [alias], properties: {alias: {type: string}, deactivate: {type: boolean}}}}}
      responses: *command
  /v1/regroup:
    post:
      summary: Make a regroup, of groups or of users
      description: Returns with the result. The event regroup-accepted comes before that. A rejection is in the outcomes.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                groups: {type: array, items: {type: string}}
                users: {type: array, items: {type: string}}
                preconfigured: {type: string, description: "Without it, the device's only preconfigured group."}
                id: {type: string, description: "An ID, a plain name, or the preconfigured group's own. Without it, or if it is in use, a new one."}
                broadcast: {type: boolean}
                services: {type: array, items: {type: string, enum: [mcptt, mcvideo, mcdata]}}
      responses: *command
    delete:
      summary: Cancel a regroup
      requestBody:
        content: {application/json: {schema: {type: object, required: [regroup], properties: {regroup: {type: string}}}}}
      responses: *command
    get:
      summary: The regroups in force, in regroup_list
      responses: *command
  /v1/reload:
    post:
      summary: Read the configuration again
      responses: *command
  /v1/process:
    get:
      summary: What the agent was started with
      responses:
        "200":
          description: Absolute paths.
          content: {application/json: {schema: {$ref: "#/components/schemas/Process"}}}
  /v1/openapi.yaml:
    get:
      summary: This file, as of the agent's own release
      description: It is the only route that needs no token.
      responses:
        "200":
          description: The description of the API.
          content: {application/yaml: {schema: {type: string}}}
  /v1/console:
    post:
      summary: Open the console, which stays open across restarts, or close it and void its token
      requestBody:
        content:
          application/json:
            schema: {type: object, properties: {close: {type: boolean}}}
      responses:
        "200":
          description: Where it is.
          content: {application/json: {schema: {$ref: "#/components/schemas/Console"}}}
        default: *refusal
  /v1/status:
    get:
      summary: All that the agent knows
      responses:
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: *refusal
  /v1/log:
    get:
      summary: The journal, oldest first
      parameters:
        - {name: limit, in: query, description: How many of the latest entries. 0 means all., schema: {type: integer, minimum: 0}}
      responses:
        "200":
          description: The events.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Event"}}}}
        default: *refusal
  /v1/events:
    get:
      summary: Events as they happen
      description: |
        Server-sent events, each with one Event as its data. Subscribe first and then read the
        status, to miss nothing. The stream ends if the agent stops or the reader falls 8,192 behind.
      responses:
        "200":
          description: The stream.
          content: {text/event-stream: {schema: {$ref: "#/components/schemas/Event"}}}
components:
  schemas:
    Process:
      type: object
      properties: {config: {type: string}, state_dir: {type: string}}
    Console:
      type: object
      properties:
        addresses: {type: array, items: {type: string}, description: Each holds the user's token.}
        fingerprint: {type: string, description: The SHA-256 of the HTTPS certificate.}
    Result:
      allOf:
        - $ref: "#/components/schemas/Status"
        - type: object
          required: [changed, saved]
          properties:
            changed: {type: boolean, description: False if there was nothing to do.}
            saved: {type: boolean, description: False if a restart would undo it.}
            countdown_aborted: {type: boolean, description: A cancel or a check-in came before the alert.}
            subject: {type: string, description: The ID of the other user that the command was about.}
            outcomes:
              type: array
              description: An entry for each part of the command that someone else decides.
              items:
                type: object
                properties:
                  subject: {type: string}
                  state: &decision
                    type: string
                    description: Pending is still being asked for, failed is not. Delivered means that another user has been asked.
                    enum: [accepted, refused, pending, delivered, failed]
                  reason: {type: string}
            regroup:
              type: object
              description: The result of a regroup, or of its cancel, that the server has accepted.
              properties:
                id: {type: string}
                reported: {type: boolean, description: False if the server did not say who acknowledged.}
                unacknowledged: {type: array, items: {type: string}, description: The first 150 members who did not.}
                more: {type: integer, description: How many others did not.}
                unreachable: {type: array, items: {type: string}, description: Partner systems that have not answered.}
            regroup_list:
              type: object
              properties:
                regroups: {type: array, items: {$ref: "#/components/schemas/Regroup"}}
                from_server: {type: boolean, description: "If false, these are only the ones that the device is in."}
    Refusal:
      type: object
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code: {type: string, enum: [invalid, too-large, bad-config, unauthorised, forbidden, unknown-group, unknown-user, no-group, conflict, failed]}
            message: {type: string}
            details: &texts {type: array, items: {type: string}}
    Status:
      type: object
      required: [time, user, emergency, alert, heard, groups, server, warnings]
      properties:
        time: &time {type: string, format: date-time}
        user: {type: string}
        emergency: {type: boolean}
        call_should_follow: {type: boolean, description: "The user is in emergency, and their profile wants an emergency call to follow."}
        silent: {type: boolean, description: Show and sound nothing that would give the user away.}
        countdown: &timer
          type: object
          nullable: true
          description: It raises an alert when it is due, unless the user acts.
          properties: {due: *time, seconds: {type: number}, imminent: {type: boolean, description: Warn the user now.}}
        check_in: *timer
        hosted: {type: array, items: {type: string}, description: The users that this device hosts.}
        exercises:
          type: array
          description: Live drills under way. None is an emergency, and there are none while a real alert is active.
          items: {type: object, properties: {user: {type: string}, group: {type: string}, first_heard_at: *time}}
        alert: {$ref: "#/components/schemas/OwnAlert"}
        heard:
          type: array
          description: Ranked for presentation.
          items: {$ref: "#/components/schemas/Heard"}
        location: {$ref: "#/components/schemas/Location"}
        inside_areas: *texts
        groups: {type: array, items: {$ref: "#/components/schemas/Group"}}
        interfaces:
          type: array
          items:
            type: object
            properties:
              name: {type: string}
              state: {type: string, description: '"ready", or the code of the warning that says why not.'}
              addresses: *texts
        server:
          type: object
          properties:
            state: {type: string, enum: [none, connecting, connected, refused]}
            address: {type: string}
            aliases: *texts
            requests:
              type: array
              description: Other users' requests that this one change their affiliations.
              items:
                type: object
                properties: {id: {type: integer}, from: {type: string}, affiliate: *texts, deaffiliate: *texts, expires_at: *time}
        warnings:
          type: array
          items: {type: object, properties: {code: {type: string}, message: {type: string}}}
        counters:
          type: object
          description: Datagrams since the agent started.
          properties:
            sent: {type: integer}
            received: {type: integer}
            malformed: {type: integer}
            other_group: {type: integer, description: "Sent to a group's address, but naming another group."}
            no_key: {type: integer, description: Sealed frames that no key opened.}
            replayed: {type: integer, description: "Sealed frames seen before, as on a second interface, or outdated."}
            unverified: {type: integer, description: Unsealed messages that were not let touch a verified alert.}
            over_limit: {type: integer}
            relayed: {type: integer}
            other_messages: {type: object, additionalProperties: {type: integer}}
    OwnAlert:
      type: object
      nullable: true
      description: The user's latest alert.
      properties:
        id: {type: string, description: "Names this alert on every device. It is new at each raise."}
        group: {type: string}
        state: {type: string, enum: [active, cancelling, cancelled]}
        delivery: &delivery
          type: string
          description: The most that is known. Accepted is by the server, received by a device, answered by a person.
          enum: [not-sent, sent, accepted, received, answered]
        cancel_delivery: *delivery
        server: &serverDelivery
          type: object
          properties: {state: *decision, reason: {type: string}, receipt: {type: boolean}, via: {type: string, description: The gateway that says so.}}
        cancel_server: *serverDelivery
        raised_at: *time
        cancelled_at: *time
        cancelled_by: {type: string, description: "Who cancelled it: the user, or someone else."}
        silent: {type: boolean, description: "It was raised silently. Unlike the status's own field, this stays set after the cancel."}
        acknowledged_by: &roster {type: array, items: {$ref: "#/components/schemas/Confirmation"}}
        cancel_acknowledged_by: *roster
        responses: *roster
        not_confirmed:
          type: array
          description: Members who have not confirmed, but may have heard. Absent unless the device has the member list.
          items: {type: object, properties: {user: {type: string}, name: {type: string}}}
    Confirmation:
      type: object
      properties: {user: {type: string}, name: {type: string}, at: *time, verified: {type: boolean}, note: {type: string}}
    Heard:
      type: object
      description: One alert. A user has an entry for each that is open. A cancelled one leaves when its user raises another.
      properties:
        id: {type: string, description: "As in the originator's own status. Absent for an anonymous alert."}
        user: {type: string}
        name: {type: string}
        group: {type: string}
        organization: {type: string}
        state: {type: string, enum: [active, lost, cancelled], description: "Lost means no longer heard, and never cancelled."}
        location: {$ref: "#/components/schemas/Location"}
        verified: {type: boolean, description: "It came sealed with the group's key or, in such a group, from the server."}
        on_server: {type: boolean, description: "The server holds it open, so it does not lapse."}
        functional_alias: {type: string}
        first_heard_at: *time
        last_heard_at: *time
        ended_at: *time
        cancelled_by: {type: string}
        response:
          type: object
          description: This user's answer.
          properties: {at: *time, note: {type: string}, delivered: {type: boolean}}
    Location:
      type: object
      nullable: true
      description: WGS 84 degrees, and metres. The time is when the position was taken.
      properties: {lat: {type: number}, lon: {type: number}, altitude: {type: number}, accuracy: {type: number}, time: *time}
    Group:
      type: object
      properties:
        id: {type: string}
        name: {type: string}
        l2_group_id: {type: string}
        multicast: {type: string}
        services: *texts
        keys: {type: array, items: {type: string}, description: "Fingerprints, the sealing key's first."}
        sealed: {type: boolean}
        send_plain: {type: boolean}
        emergency_group: {type: boolean, description: An alert goes to this group.}
        affiliation: {type: string, enum: [none, affiliating, affiliated, deaffiliating]}
        in_emergency: {type: boolean, description: The group has an in-progress emergency.}
        preconfigured: {type: boolean, description: It is only a template for regroups.}
        regroup: {$ref: "#/components/schemas/Regroup"}
    Regroup:
      type: object
      properties:
        id: {type: string}
        preconfigured: {type: string}
        groups: *texts
        users: *texts
        requester: {type: string}
        broadcast: {type: boolean, description: Only the requester may transmit on it.}
        services: *texts
        systems: {type: array, items: {type: string}, description: "The MC systems that take part, its owner first."}
    Event:
      type: object
      required: [time, type]
      properties:
        time: *time
        type:
          type: string
          enum: [raised, resumed, acknowledged, responded, cancelling, cancel-acknowledged, cancelled,
                 heard, heard-verified, heard-moved, heard-cancelled, heard-lost, heard-replaced, responding, response-delivered, dismissed,
                 server-connected, server-lost, server-accepted, server-cancel-accepted, cancelled-by-other,
                 affiliated, deaffiliated, affiliation-asked, affiliation-ask-expired, group-emergency, group-emergency-ended,
                 relayed, cancel-relayed, countdown, countdown-aborted, checked-in, exercise, exercise-ended, regroup-accepted, regrouped, regroup-ended,
                 area-entered, area-left, warning, warning-cleared, started, reloaded, stopped]
        id: {type: string, description: "The alert that it is about, unless that is anonymous."}
        cancelled_by: {type: string, description: Who cancelled that alert.}
        again: {type: boolean, description: "With heard: the alert was lost, and is heard once more. It is no new emergency."}
        user: {type: string, description: "Who acknowledged or responded, else the user in emergency."}
        group: {type: string}
        organization: {type: string}
        location: {$ref: "#/components/schemas/Location"}
        verified: {type: boolean}
        note: {type: string}
        area: {type: string}
        due: *time
        silent: {type: boolean}
        code: {type: string}
        message: {type: string}
