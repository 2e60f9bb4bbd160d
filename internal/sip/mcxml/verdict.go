package mcxml

import (
	"fmt"
	"regexp"
	"strconv"
)

// WarningCode is the MCPTT code inside a Warning header (TS 24.379 4.4.2).
type WarningCode int

// The warning codes.
const (
	WarnNotAllowed          WarningCode = 100
	WarnAuthorisationFailed WarningCode = 101
	WarnTooManyAffiliations WarningCode = 102
	WarnGroupDisabled       WarningCode = 115
	WarnNotAffiliated       WarningCode = 120
	WarnEncrypted           WarningCode = 140
	WarnUnknownUser         WarningCode = 141
	WarnRegrouped           WarningCode = 148
	WarnInvalidCombination  WarningCode = 150
	WarnMayNotRegroup       WarningCode = 160
	WarnMayNotRemove        WarningCode = 161
	WarnUnknownGroup        WarningCode = 163
	WarnTooManyClients      WarningCode = 164
	WarnRegroupIDInUse      WarningCode = 165
	WarnPreconfigured       WarningCode = 168
	WarnRegroupInEmergency  WarningCode = 169
	WarnAliasForbidden      WarningCode = 201
)

// Verdict is a final response. A Status of zero means that none came, and Text then says why.
type Verdict struct {
	Status  int
	Warning WarningCode
	Text    string
	Body
}

// Acceptance returns a plain success.
func Acceptance() Verdict { return Verdict{Status: 200} }

// Refusal returns a verdict with the protocol's text for a warning code.
func Refusal(status int, code WarningCode) Verdict {
	return Verdict{Status: status, Warning: code, Text: code.phrase().wire}
}

// phrase is empty for a code that has no fixed text, or is not known here.
func (code WarningCode) phrase() phrase {
	return map[WarningCode]phrase{
		WarnAuthorisationFailed: {"service authorisation failed", "the server does not accept your token"},
		WarnTooManyAffiliations: {"too many simultaneous affiliations", "you are in as many groups at once as your profile allows"},
		WarnGroupDisabled:       {"group is disabled", "{group} is disabled"},
		WarnNotAffiliated:       {"user is not affiliated to this group", "{you are} not a member of {group}, or not affiliated to it"},
		WarnEncrypted:           {"unable to decrypt XML content", "the server could not decrypt the request"},
		WarnUnknownUser:         {"user unknown to the participating function", "the server does not know you at present"},
		WarnInvalidCombination:  {"invalid combinations of data received in MIME body", "the server could not make sense of the request"},
		WarnUnknownGroup:        {"the group identity indicated in the request does not exist", "the server does not know {group}"},
		WarnRegrouped:           {"group is regrouped", "{group} is part of a regroup"},
		WarnMayNotRegroup:       {"user not authorised to request creation of a regroup", "you are not allowed to make this regroup"},
		WarnMayNotRemove:        {"user not authorised to request removal of a regroup", "you are not allowed to cancel this regroup"},
		WarnRegroupIDInUse:      {"group ID for regroup already in use", "another group or regroup has that ID"},
		WarnRegroupInEmergency: {
			"user not authorised to remove regroup in an emergency state",
			"the regroup cannot be cancelled during an emergency",
		},
		WarnTooManyClients: {
			"maximum number of service authorizations reached",
			"you are logged on from as many devices as your profile allows",
		},
		WarnPreconfigured: {
			"alert is not allowed on the preconfigured group",
			"{group} is kept for regroups, and cannot be used by itself",
		},
		WarnAliasForbidden: {
			"user not authorized to change the functional alias status",
			"you are not allowed to use that functional alias",
		},
	}[code]
}

// StatusPartnerDown answers a request that a partner system had to decide, and could not be asked.
const StatusPartnerDown = 504

// About adds to the text what it is about.
func (v Verdict) About(subject string) Verdict {
	v.Text += ": " + subject
	return v
}

// OK reports success.
func (v Verdict) OK() bool { return v.Status/100 == 2 }

// Passing reports a failure that is no decision, so that the same request may succeed later.
func (v Verdict) Passing() bool {
	return v.Status == 0 || v.Status == 408 || v.Status == 480 || (v.Status/100 == 5 && v.Status != 513) || v.Warning == WarnUnknownUser
}

// String gives the server's own text, for logs and for other servers. [Verdict.Explain] is for a person.
func (v Verdict) String() string { return v.withCodes(v.Text) }

func (v Verdict) withCodes(text string) string {
	switch {
	case v.Status == 0:
		return text
	case v.Warning != 0:
		return fmt.Sprintf("%s (%d, warning %d)", text, v.Status, v.Warning)
	}
	return fmt.Sprintf("%s (%d)", text, v.Status)
}

// SaidBy adds to the text which partner system has refused.
func (v Verdict) SaidBy(system string) Verdict {
	v.Text += saysWho + system
	return v
}

const saysWho = ", says "

// WarningHeader returns the header's value, or "" if there is no warning.
func (v Verdict) WarningHeader(host string) string {
	if v.Warning == 0 {
		return ""
	}
	return fmt.Sprintf("399 %s %q", host, fmt.Sprint(int(v.Warning), " ", v.Text))
}

// The text is a quoted string, in which a backslash escapes the character after it (RFC 3261 25.1).
var (
	warningValue = regexp.MustCompile(`"(\d{3}) ?((?:[^"\\]|\\.){0,200})`)
	quotedPair   = regexp.MustCompile(`\\(.)`)
)

// ReadWarning takes code and text from a Warning header, if it has them.
func (v *Verdict) ReadWarning(header string) {
	if match := warningValue.FindStringSubmatch(header); match != nil {
		code, _ := strconv.Atoi(match[1])
		v.Warning = WarningCode(code)
		v.Text = quotedPair.ReplaceAllString(match[2], "$1")
	}
}

// ICSI identifies the MCPTT service, and Forever is the Expires that TS 24.379 asks for.
const (
	ICSI    = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	Forever = "4294967295"
)

// The feature tags of a Contact or an Accept-Contact (TS 24.379 D.2).
const (
	TagMCPTT = ";+g.3gpp.mcptt"
	TagICSI  = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

// The two Accept-Contact values of a MESSAGE, in either direction.
const (
	RequireMCPTT = "*" + TagMCPTT + ";require;explicit"
	RequireICSI  = "*" + TagICSI + ";require;explicit"
)
