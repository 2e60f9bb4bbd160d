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
	return Verdict{Status: status, Warning: code, Text: map[WarningCode]string{
		WarnAuthorisationFailed: "service authorisation failed",
		WarnTooManyAffiliations: "too many simultaneous affiliations",
		WarnGroupDisabled:       "group is disabled",
		WarnNotAffiliated:       "user is not affiliated to this group",
		WarnEncrypted:           "unable to decrypt XML content",
		WarnUnknownUser:         "user unknown to the participating function",
		WarnInvalidCombination:  "invalid combinations of data received in MIME body",
		WarnUnknownGroup:        "the group identity indicated in the request does not exist",
		WarnRegrouped:           "group is regrouped",
		WarnMayNotRegroup:       "user not authorised to request creation of a regroup",
		WarnMayNotRemove:        "user not authorised to request removal of a regroup",
		WarnRegroupIDInUse:      "group ID for regroup already in use",
		WarnRegroupInEmergency:  "user not authorised to remove regroup in an emergency state",
		WarnTooManyClients:      "maximum number of service authorizations reached",
		WarnPreconfigured:       "alert is not allowed on the preconfigured group",
		WarnAliasForbidden:      "user not authorized to change the functional alias status",
	}[code]}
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

func (v Verdict) String() string {
	switch {
	case v.Status == 0:
		return v.Text
	case v.Warning != 0:
		return fmt.Sprintf("%s (%d, warning %d)", v.Text, v.Status, v.Warning)
	}
	return fmt.Sprintf("%s (%d)", v.Text, v.Status)
}

// WarningHeader returns the header's value, or "" if there is no warning.
func (v Verdict) WarningHeader(host string) string {
	if v.Warning == 0 {
		return ""
	}
	return fmt.Sprintf("399 %s %q", host, fmt.Sprint(int(v.Warning), " ", v.Text))
}

var warningValue = regexp.MustCompile(`"(\d{3}) ?([^"]{0,200})`)

// ReadWarning takes code and text from a Warning header, if it has them.
func (v *Verdict) ReadWarning(header string) {
	if match := warningValue.FindStringSubmatch(header); match != nil {
		code, _ := strconv.Atoi(match[1])
		v.Warning, v.Text = WarningCode(code), match[2]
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
