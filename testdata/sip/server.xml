<?xml version="1.0" encoding="UTF-8"?>
<!-- SIPp as an MC service server. It challenges the REGISTER, sends no NOTIFY and no receipt, and refuses the cancel. -->
<scenario name="server">
  <recv request="PUBLISH" optional="true" next="settings">
    <action>
      <ereg regexp="Event: poc-settings" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="Expires: 4294967295" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="t0ken" search_in="msg" check_it="true" assign_to="seen"/>
    </action>
  </recv>
  <recv request="SUBSCRIBE" optional="true" next="accept"/>
  <recv request="OPTIONS" optional="true" next="accept"/>
  <recv request="MESSAGE" optional="true" next="message">
    <action>
      <ereg regexp="^MESSAGE sip:mcptt@x " search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="Accept-Contact: .;.g.3gpp.icsi-ref=" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="mcptt-request-uri[^/]*sip:ops@x" search_in="msg" check_it="true" assign_to="seen"/>
      <ereg regexp="mcpttBoolean.true.*threebytes.93206.*threebytes.4473924" search_in="msg" assign_to="raise"/>
    </action>
  </recv>
  <recv request="REGISTER"/>
  <send><![CDATA[
    SIP/2.0 401 Unauthorized
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    WWW-Authenticate: Digest realm="x", nonce="4f2a", algorithm=MD5
    Content-Length: [len]

  ]]></send>
  <recv request="REGISTER">
    <action>
      <ereg regexp="g.3gpp.mcptt" search_in="msg" check_it="true" assign_to="seen"/>
      <verifyauth assign_to="authentic" username="a" password="s3cret"/>
    </action>
  </recv>
  <nop test="authentic" next="accept"/>
  <send next="end"><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: [len]

  ]]></send>

  <label id="settings"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    SIP-ETag: 1
    Content-Length: [len]

  ]]></send>
  <send><![CDATA[
    MESSAGE sip:a@x SIP/2.0
    Via: SIP/2.0/TCP [local_ip]:[local_port];branch=[branch]
    From: <sip:mcptt@x>;tag=sipp
    To: <sip:a@x>
    [last_Call-ID:]
    CSeq: 9 MESSAGE
    Content-Type: application/vnd.3gpp.mcptt-info+xml
    Content-Length: [len]

    <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mc-org>Mutual Aid</mc-org><alert-ind> 1 </alert-ind><mcptt-calling-user-id>sip:far@y</mcptt-calling-user-id><mcptt-calling-group-id>sip:ops@x</mcptt-calling-group-id></mcptt-Params></mcpttinfo>
  ]]></send>
  <recv response="200" next="end"/>

  <label id="message"/>
  <nop test="raise" next="accept"/>
  <send next="end"><![CDATA[
    SIP/2.0 403 Forbidden
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Warning: 399 x "100 function not allowed due to local policy"
    Content-Length: [len]

  ]]></send>

  <label id="accept"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=sipp[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: [len]

  ]]></send>
  <label id="end"/>
  <nop/>
  <Reference variables="seen"/>
</scenario>
