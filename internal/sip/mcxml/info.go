package mcxml

import (
	"cmp"
	"errors"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/xmltree"
)

const nsInfo xmltree.Space = "urn:3gpp:ns:mcpttInfo:1.0"

// aliasRequestType marks a subscription to functional aliases (TS 24.379 9A.2.1.3).
const aliasRequestType = "functional-alias-status-determination"

// ClientID is an MCPTT client ID: a UUID URN that a device makes once.
type ClientID string

// Flag is a boolean that may be absent, which differs from false.
type Flag uint8

// The values of a flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns a flag that is present.
func FlagOf(value bool) Flag {
	if value {
		return True
	}
	return False
}

func decodeFlag(e *xmltree.Element) Flag {
	if truth, ok := e.Bool(); ok {
		return FlagOf(truth)
	}
	return Absent
}

// ErrEncrypted means that an element is confidentiality-protected (TS 24.379 6.6), which we cannot read.
var ErrEncrypted = errors.New("the body holds encrypted XML")

// Info is the mcptt-info body (TS 24.379 F.1). Zero fields are absent.
type Info struct {
	Token groupcfg.Secret
	// RequestURI is a group or a user, by the request.
	RequestURI      string
	CallingUser     announce.UserID
	CallingGroup    announce.GroupID
	Emergency       Flag
	Alert           Flag
	Organization    string
	AssociatedGroup announce.GroupID
	OriginatedBy    announce.UserID
	ClientID        ClientID
	AlertReceived   Flag

	EmergencyReceived    Flag
	AlertArea, GroupArea Flag
	Alias                groupcfg.FunctionalAlias
	AboutAliases         bool

	Extension
}

func (i *Info) encode() []byte {
	wrap := func(name, kind, text string) *xmltree.Element {
		return nsInfo.New(name, nsInfo.Text(kind, text)).UnlessEmpty().With("type", "Normal")
	}
	uri := func(name, text string) *xmltree.Element { return wrap(name, "mcpttURI", text) }
	words := [...]string{Absent: "", False: "false", True: "true"}
	flag := func(name string, f Flag) *xmltree.Element { return wrap(name, "mcpttBoolean", words[f]) }

	anyExt := nsInfo.New("anyExt",
		flag("emergency-ind-rcvd", i.EmergencyReceived),
		nsInfo.Text("emergency-alert-area-ind", words[i.AlertArea]),
		nsInfo.Text("group-geo-area-ind", words[i.GroupArea]),
		uri("functional-alias-URI", string(i.Alias)),
		nsInfo.Text("request-type", aliasRequestType).If(i.AboutAliases),
	).Add(i.elements()...)
	// The schema fixes this order.
	params := nsInfo.New("mcptt-Params",
		wrap("mcptt-access-token", "mcpttString", string(i.Token)),
		uri("mcptt-request-uri", i.RequestURI),
		uri("mcptt-calling-user-id", string(i.CallingUser)),
		uri("mcptt-calling-group-id", string(i.CallingGroup)),
		flag("emergency-ind", i.Emergency),
		flag("alert-ind", i.Alert),
		nsInfo.Text("mc-org", i.Organization),
		uri("associated-group-id", string(i.AssociatedGroup)),
		uri("originated-by", string(i.OriginatedBy)),
		wrap("mcptt-client-id", "mcpttString", string(i.ClientID)),
		flag("alert-ind-rcvd", i.AlertReceived),
		anyExt.UnlessEmpty(),
	)
	return nsInfo.New("mcpttinfo", params).Compact(ownPrefix(anyExt))
}

// decodeInfo takes values wrapped or bare, in any order, and extensions in either anyExt.
func decodeInfo(root *xmltree.Element) (*Info, error) {
	var err error
	params := root.First(nsInfo, "mcptt-Params")
	value := func(name string) *xmltree.Element {
		e := cmp.Or(params.First(nsInfo, name), params.First(nsInfo, "anyExt", name), root.First(nsInfo, "anyExt", name))
		if strings.EqualFold(e.Attr("type"), "Encrypted") {
			err = ErrEncrypted
		}
		return cmp.Or(e.First(nsInfo, "mcpttURI"), e.First(nsInfo, "mcpttString"), e.First(nsInfo, "mcpttBoolean"), e)
	}
	text := func(name string) string {
		text := value(name).Text()
		if len(text) > announce.MaxText {
			err = errors.New(name + " is longer than 1,024 bytes")
		}
		return text
	}
	flag := func(name string) Flag { return decodeFlag(value(name)) }
	info := &Info{
		Token:      groupcfg.Secret(value("mcptt-access-token").Text()),
		RequestURI: text("mcptt-request-uri"), ClientID: ClientID(text("mcptt-client-id")), Organization: text("mc-org"),
		CallingUser: announce.UserID(text("mcptt-calling-user-id")), OriginatedBy: announce.UserID(text("originated-by")),
		CallingGroup: announce.GroupID(text("mcptt-calling-group-id")), AssociatedGroup: announce.GroupID(text("associated-group-id")),
		Emergency: flag("emergency-ind"), Alert: flag("alert-ind"),
		AlertReceived: flag("alert-ind-rcvd"), EmergencyReceived: flag("emergency-ind-rcvd"),
		AlertArea: flag("emergency-alert-area-ind"), GroupArea: flag("group-geo-area-ind"),
		Alias: groupcfg.FunctionalAlias(text("functional-alias-URI")), AboutAliases: text("request-type") == aliasRequestType,
		Extension: decodeExtension(params.First(nsInfo, "anyExt")),
	}
	if err != nil {
		return nil, err
	}
	return info, nil
}
