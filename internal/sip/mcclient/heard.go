package mcclient

import (
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// receiveInfo handles the notifications of TS 24.379 12.1.1.3 to 12.1.1.6, and receipts.
// One notification may speak of an area, an alert and the group's emergency at once.
func (c *Client) receiveInfo(info *mcxml.Info, location *mcxml.Location) {
	if info.AlertReceived != mcxml.Absent || info.EmergencyReceived != mcxml.Absent {
		c.receiveReceipt(info)
		return
	}
	c.receiveAreaChange(info)
	c.receiveAlertOrCancel(info, location)
	c.receiveGroupEmergency(info)
}

// receiveAreaChange handles the word that the user has entered or left an alert area, or a group's area.
func (c *Client) receiveAreaChange(info *mcxml.Info) {
	switch {
	case info.AlertArea == mcxml.True:
		c.tell(Notice{Kind: AreaEntered})
	case info.AlertArea == mcxml.False:
		c.tell(Notice{Kind: AreaLeft})
	case info.GroupArea != mcxml.Absent && info.AssociatedGroup != "":
		c.groups.change([]announce.GroupID{info.AssociatedGroup}, info.GroupArea == mcxml.True)
		c.effects.Save = true
	}
}

func (c *Client) receiveAlertOrCancel(info *mcxml.Info, location *mcxml.Location) {
	notice := Notice{
		Group:     info.CallingGroup,
		User:      cmp.Or(info.OriginatedBy, info.CallingUser),
		By:        info.CallingUser,
		Extension: info.Extension,
	}
	if notice.User == "" || notice.Group == "" || info.Alert == mcxml.Absent {
		return
	}
	if info.Alert == mcxml.False {
		notice.Kind = CancelHeard
		if c.isSelf(notice.User) {
			c.receiveOwnCancel(notice)
		} else {
			c.tell(notice)
		}
		return
	}
	if c.isSelf(notice.User) {
		return
	}
	notice.Kind = AlertHeard
	notice.Organization = info.Organization
	notice.Alias = info.Alias
	if location != nil && location.Report != nil {
		notice.Location = location.Report.Position
	}
	c.tell(notice)
}

// receiveOwnCancel takes the notice that an alert in this user's name has been cancelled.
// A notice without a record does not say which alert, and counts only if it can mean no other than the latest.
func (c *Client) receiveOwnCancel(notice Notice) {
	if len(notice.Records) > 0 {
		c.tell(notice)
		return
	}
	a := &c.alert
	heldByServer := a.active && a.current && sameID(a.group, notice.Group)
	if !heldByServer {
		return // Only an alert that the server holds can be the one that was cancelled.
	}
	if c.isSelf(notice.By) {
		return // Another of the user's devices has cancelled an alert of its own.
	}
	if a.mayMissLatest(c.now, notice.AirID) {
		// The server now holds no alert of this user, so the latest is sent again.
		a.current = false
		a.raise = Delivery{Result: Pending}
		return
	}
	notice.Records = mcxml.Naming(announce.Record{Alert: a.id, Press: a.record.Press})
	c.tell(notice)
}

// mayMissLatest reports whether a cancel without a record may mean another alert, or an earlier press.
// named is the ID that the cancel gives, or zero.
func (a *alertSync) mayMissLatest(now time.Time, named announce.AlertID) bool {
	namesAnother := named != 0 && named != a.id
	pressedAgain := a.told.Press != a.record.Press
	mayHaveCrossed := now.Sub(a.replacedAt) < emergency.Crossing
	return namesAnother || pressedAgain || mayHaveCrossed
}

func (c *Client) receiveGroupEmergency(info *mcxml.Info) {
	if info.Emergency == mcxml.Absent || info.CallingGroup == "" {
		return
	}
	kind := GroupEmergencyEnded
	if info.Emergency == mcxml.True {
		kind = GroupEmergencyBegan
	}
	c.tell(Notice{Kind: kind, Group: info.CallingGroup, User: info.CallingUser})
}

// receiveReceipt takes the server's receipt for the latest alert, or for its cancel.
// A receipt may come before the 200, or never, so nothing waits for it.
func (c *Client) receiveReceipt(info *mcxml.Info) {
	a := &c.alert
	delivery, kind := &a.raise, AlertAcknowledged
	if info.Alert == mcxml.False {
		delivery, kind = &a.cancel, CancelAcknowledged
	}
	aboutOwnAlert := info.ClientID == c.id && info.Alert != mcxml.Absent && info.OriginatedBy == ""
	aboutLatest := info.Record().Alert == a.id
	if len(info.Records) == 0 {
		aboutLatest = info.CallingGroup == "" || sameID(info.CallingGroup, a.group)
	}
	awaited := delivery.Result != 0
	if !aboutOwnAlert || !aboutLatest || !awaited {
		return
	}
	delivery.Receipt = true
	for _, user := range info.AcknowledgedBy {
		c.tell(Notice{Kind: kind, Group: a.group, User: user})
	}
}
