package mcxml

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/xmltree"
)

// AlertID tells one raise of an alert from the next, for a partner system that keeps no records.
type AlertID string

// Extension is what mcptt-info has no element for. It is written in our own namespace, inside anyExt.
// A standard client needs none of it.
type Extension struct {
	// AcknowledgedBy holds, in a receipt, the members whose clients have taken the alert or its cancel.
	AcknowledgedBy []announce.UserID

	// AsksRegroups asks for the regroups in force, as the body of the response.
	AsksRegroups bool
	// ListsRegroups means that the client is in no regroup but those of InRegroups.
	ListsRegroups bool
	InRegroups    []announce.GroupID
	// RegroupResult tells the requester how an accepted regroup went.
	RegroupResult *RegroupResult

	// Records names the alert that the body is about or, in the cancel of another user's, all that the canceller has seen.
	Records []announce.Record
	// HeardAgo, in such a cancel, is the time since the canceller last heard an alert that has no ID to name.
	HeardAgo time.Duration
	// Renews means that the body only brings a later beat of an alert that the receiver has taken.
	Renews bool
	// Abilities is what the sender says of itself.
	Abilities Abilities

	// Relayed is an off-network message that is passing through the server.
	Relayed *Relayed
	// RelayTaken, in a response, shows that the server has understood Relayed.
	RelayTaken bool
	// AirID names an alert in sealed frames, so that a gateway announces it under the same name.
	AirID announce.AlertID
	// Unverified means that a gateway heard the alert, or the cancel, unsealed in a group with a key.
	Unverified bool
	// Sealed means that the alert is verified, on a group with a key.
	Sealed bool
	// Leased means that only gateways hold the alert open, and Lost that the server no longer hears it.
	Leased, Lost bool

	// AlertID is used between partner systems.
	AlertID AlertID
	// Resync is true in the message before a partner repeats all that it holds, and false in the message after.
	Resync Flag
}

func (x *Extension) elements() []*xmltree.Element {
	acknowledgedBy := textElements(xmltree.Own, "acknowledged-by", x.AcknowledgedBy)
	return slices.Concat(acknowledgedBy, recordElements(x.Records), x.Abilities.elements(), []*xmltree.Element{
		xmltree.Own.New("list-regroups").If(x.AsksRegroups),
		xmltree.Own.New("in-regroups", textElements(xmltree.Own, "regroup", x.InRegroups)...).If(x.ListsRegroups),
		x.RegroupResult.element(),
		ownDuration("heard-ago-ms", x.HeardAgo),
		xmltree.Own.New("renews").If(x.Renews),
		x.Relayed.element(),
		xmltree.Own.New("relay-taken").If(x.RelayTaken),
		ownNumber("air-id", uint64(x.AirID)),
		xmltree.Own.New("unverified").If(x.Unverified),
		xmltree.Own.New("sealed").If(x.Sealed),
		xmltree.Own.New("leased").If(x.Leased),
		xmltree.Own.New("lost").If(x.Lost),
		xmltree.Own.Text("alert-id", string(x.AlertID)),
		xmltree.Own.Bool("resync", x.Resync == True).If(x.Resync != Absent),
	})
}

func decodeExtension(anyExt *xmltree.Element) Extension {
	has := func(name string) bool { return anyExt.First(xmltree.Own, name) != nil }
	return Extension{
		AcknowledgedBy: texts[announce.UserID](anyExt.All(xmltree.Own, "acknowledged-by")),
		AsksRegroups:   has("list-regroups"),
		ListsRegroups:  has("in-regroups"),
		InRegroups:     texts[announce.GroupID](anyExt.All(xmltree.Own, "in-regroups", "regroup")),
		RegroupResult:  decodeRegroupResult(anyExt.First(xmltree.Own, "regroup-result")),
		Records:        decodeRecords(anyExt.All(xmltree.Own, "record")),
		HeardAgo:       decodeDuration(anyExt, "heard-ago-ms"),
		Renews:         has("renews"),
		Abilities:      Abilities{Records: has("keeps-records"), Beats: has("wants-beats"), OnlySpeaks: has("only-speaks")},
		Relayed:        decodeRelayed(anyExt.First(xmltree.Own, "relayed")),
		RelayTaken:     has("relay-taken"),
		AirID:          announce.AlertID(decodeNumber(anyExt, "air-id", 64)),
		Unverified:     has("unverified"),
		Sealed:         has("sealed"),
		Leased:         has("leased"),
		Lost:           has("lost"),
		AlertID:        AlertID(anyExt.First(xmltree.Own, "alert-id").Text()),
		Resync:         decodeFlag(anyExt.First(xmltree.Own, "resync")),
	}
}

// ownPrefix declares our namespace only where it is used.
func ownPrefix(anyExt *xmltree.Element) map[xmltree.Space]string {
	if slices.ContainsFunc(anyExt.Children, func(e *xmltree.Element) bool { return e.Space == xmltree.Own }) {
		return map[xmltree.Space]string{xmltree.Own: "mcue"}
	}
	return nil
}
