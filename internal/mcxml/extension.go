package mcxml

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/xmltree"
)

// AlertID tells one raise of an alert from the next, between partner systems.
type AlertID string

// Extension is what mcptt-info has no element for. It is in our namespace, in anyExt, and a client needs none of it.
type Extension struct {
	// AcknowledgedBy holds, in a receipt, the members whose clients have taken the alert or its cancel.
	AcknowledgedBy []announce.UserID

	// AsksRegroups asks for the regroups in force, as the body of the response.
	AsksRegroups bool
	// ListsRegroups means that the client is in no regroup but those of InRegroups.
	ListsRegroups bool
	InRegroups    []announce.GroupID
	RegroupResult *RegroupResult

	AlertID AlertID
	// Resync is true before a partner says again all that it holds, and false after.
	Resync Flag
}

func (x *Extension) elements() []*xmltree.Element {
	return slices.Concat(textElements(xmltree.Own, "acknowledged-by", x.AcknowledgedBy), []*xmltree.Element{
		xmltree.Own.New("list-regroups").If(x.AsksRegroups),
		xmltree.Own.New("in-regroups", textElements(xmltree.Own, "regroup", x.InRegroups)...).If(x.ListsRegroups),
		x.RegroupResult.element(),
		xmltree.Own.Text("alert-id", string(x.AlertID)),
		xmltree.Own.Bool("resync", x.Resync == True).If(x.Resync != Absent),
	})
}

func decodeExtension(anyExt *xmltree.Element) Extension {
	return Extension{
		AcknowledgedBy: texts[announce.UserID](anyExt.All(xmltree.Own, "acknowledged-by")),
		AsksRegroups:   anyExt.First(xmltree.Own, "list-regroups") != nil,
		ListsRegroups:  anyExt.First(xmltree.Own, "in-regroups") != nil,
		InRegroups:     texts[announce.GroupID](anyExt.All(xmltree.Own, "in-regroups", "regroup")),
		RegroupResult:  decodeRegroupResult(anyExt.First(xmltree.Own, "regroup-result")),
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
