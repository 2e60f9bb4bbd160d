// Package tak shows alerts on the maps of TAK clients, as Cursor-on-Target emergency events. It only sends.
package tak

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/base/safetext"
	"github.com/mcue/mcue/internal/base/uri"
	"github.com/mcue/mcue/internal/control/api"
)

const (
	// repeatPeriod is how often a marker is repeated, and staleAfter how long each copy is valid.
	// Both are what a TAK server uses for an emergency.
	repeatPeriod = 3 * time.Second
	staleAfter   = 15 * time.Second
	// cancelRepeats is how long a cancel is repeated. ATAK never lets an emergency go stale, so a lost cancel would
	// leave the alarm up.
	cancelRepeats = 5 * time.Minute
	// maxAlerts bounds the markers of one round.
	maxAlerts = 256
	// unknown is Cursor-on-Target's value for a number that is not known.
	unknown = "9999999"
)

// The Cursor-on-Target types.
const (
	typeAlarm  = "b-a-o-tbl"
	typeCancel = "b-a-o-can"
	// typeUnit is a friendly unit on the ground, which stands for the user.
	typeUnit = "a-f-G-U-C"
)

// event is a Cursor-on-Target event.
type event struct {
	XMLName xml.Name `xml:"event"`
	Version string   `xml:"version,attr"`
	UID     string   `xml:"uid,attr"`
	Type    string   `xml:"type,attr"`
	How     string   `xml:"how,attr"`
	Time    string   `xml:"time,attr"`
	Start   string   `xml:"start,attr"`
	Stale   string   `xml:"stale,attr"`
	Point   point    `xml:"point"`

	Link      *link     `xml:"detail>link"`
	Contact   *contact  `xml:"detail>contact"`
	Emergency emergency `xml:"detail>emergency"`
	Remarks   string    `xml:"detail>remarks,omitempty"`
}

// point is a position. HAE is the height above the ellipsoid, and CE and LE are the circular and linear errors.
type point struct {
	Lat string `xml:"lat,attr"`
	Lon string `xml:"lon,attr"`
	HAE string `xml:"hae,attr"`
	CE  string `xml:"ce,attr"`
	LE  string `xml:"le,attr"`
}

type link struct {
	UID      string `xml:"uid,attr"`
	Type     string `xml:"type,attr"`
	Relation string `xml:"relation,attr"`
}

type contact struct {
	Callsign string `xml:"callsign,attr"`
}

type emergency struct {
	Type     string `xml:"type,attr,omitempty"`
	Cancel   bool   `xml:"cancel,attr,omitempty"`
	Callsign string `xml:",chardata"`
}

// encode returns the marker as a datagram.
// Its UID depends on the user's ID alone, so that every gateway updates and cancels the same marker.
func (m marker) encode(now time.Time) []byte {
	stamp := func(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
	digest := sha256.Sum256([]byte(m.User.Canonical()))
	unit := "mcue-" + hex.EncodeToString(digest[:8])
	e := event{
		Version: "2.0",
		UID:     unit + "-9-1-1",
		How:     "m-g", // by machine, from GPS
		Time:    stamp(now),
		Start:   stamp(now),
		Stale:   stamp(now.Add(staleAfter)),
		Point:   pointOf(m.Location),
	}
	if m.Group != "" { // A cancel that may not name its user has no group.
		e.Emergency.Callsign = m.callsign()
	}
	if m.State == api.Cancelled {
		e.Type = typeCancel
		e.Emergency.Cancel = true
	} else {
		e.Type = typeAlarm
		e.Emergency.Type = "911 Alert"
		e.Remarks = m.remarks()
		// Without a link there is no banner, and the banner's name is the callsign up to its last hyphen.
		e.Link = &link{UID: unit, Type: typeUnit, Relation: "p-p"}
		e.Contact = &contact{Callsign: m.callsign() + "-Alert"}
	}
	data, _ := xml.Marshal(e) // Strings and a bool always marshal.
	return append([]byte(xml.Header), data...)
}

// clip keeps a peer's text from making an event too long for one datagram.
func clip[T ~string](text T) string { return fmt.Sprintf("%.32s", safetext.Line(string(text))) }

func (m marker) callsign() string {
	callsign := clip(cmp.Or(m.Name, uri.UserPart(m.User), string(m.User)))
	if m.sealed && !m.Verified {
		callsign += " (UNVERIFIED)"
	}
	if m.State == api.Lost {
		callsign += " (LOST)"
	}
	return callsign
}

func (m marker) remarks() string {
	text := strings.TrimSpace(clip(m.User) + " " + clip(m.Organization))
	if m.State == api.Lost {
		text += ". No longer heard, and NOT cancelled"
	}
	if m.Location == nil {
		text += ". Position unknown"
	}
	return text
}

// pointOf writes a missing position as ATAK does: 0, 0 with unknown errors.
func pointOf(at *api.Location) point {
	if at == nil {
		return point{"0", "0", unknown, unknown, unknown}
	}
	number := func(value *float64) string {
		if value == nil {
			return unknown
		}
		return strconv.FormatFloat(*value, 'f', -1, 64)
	}
	return point{number(&at.Lat), number(&at.Lon), number(at.Altitude), number(at.Accuracy), unknown}
}
