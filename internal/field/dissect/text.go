package dissect

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/display"
)

// Print writes one line, and for a bad message the octets around the fault.
func (e Entry) Print(p *display.Printer) {
	var words []string
	add := func(format, value string) {
		if value != "" {
			words = append(words, fmt.Sprintf(format, value))
		}
	}
	if e.Frame > 0 {
		add("#%s", strconv.Itoa(e.Frame))
	}
	if !e.Time.IsZero() {
		add("%s", e.Time.Local().Format("15:04:05.000"))
	}
	if add("%s", e.Interface); e.From.IsValid() {
		add("%s ", e.From.Addr().String()+" > "+e.To.String())
	}
	add("%s", e.Message)
	add("from %s", string(cmp.Or(e.Sender, e.Originator)))
	if e.Sender != "" && e.Sender != e.Originator {
		words[len(words)-1] = fmt.Sprintf(map[bool]string{false: "from %s about %s", true: "to %s from %s"}[e.Message == announce.Receipt.String()], e.Sender, e.Originator)
	}
	add("of %s", e.Organization)
	add("on %s", string(e.Group))
	if at := e.Location; at != nil {
		add("at %s", fmt.Sprintf("%.5f, %.5f", at.Lat, at.Lon))
	}
	add("“%s”", e.Note)
	add("(%s)", strings.Join(e.remarks(), "; "))
	if e.Record != nil {
		add("[%s]", e.Record.String())
	}
	add("is BAD: %s", e.Error)
	styles := map[string]display.Style{"ALERT": display.Alarm, "MCDATA ALERT": display.Alarm, "CANCEL": display.Good}
	style := styles[strings.TrimSuffix(e.Message, recordSuffix)] // A record may come alone, so it stands out too.
	if e.Error != "" {
		style = display.Caution
	}
	if p.Linef(style, "%s", strings.Join(words, " ")); e.Error != "" {
		e.printFault(p)
	}
}

func (e Entry) remarks() (remarks []string) {
	if e.Service == announce.MCVideo.String() {
		remarks = append(remarks, "MCVideo")
	}
	if e.Sealed && e.Group != "" {
		remarks = append(remarks, "sealed")
	}
	if e.FromServer {
		remarks = append(remarks, "from the server")
	}
	if e.Gateways > 0 {
		remarks = append(remarks, "through "+display.Count(e.Gateways, "gateway"))
	}
	if e.Remark != "" {
		remarks = append(remarks, e.Remark)
	}
	return remarks
}

func (e Entry) printFault(p *display.Printer) {
	const around = 12
	payload, _ := hex.DecodeString(e.Hex) // It was written from them.
	at := min(e.Octet-1, len(payload))
	first := max(at-around, 0)
	p.Linef(display.Quiet, "    % x", payload[first:min(at+around, len(payload))])
	p.Linef(display.Caution, "    %s^^ octet %d", strings.Repeat("   ", at-first), e.Octet)
}
