package api

import (
	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
)

// The requests about regroups. A group is named by ID or name.
type (
	// RegroupRequest names groups or users. Without an ID, or if that is in use, a new one is made.
	RegroupRequest struct {
		Groups        []string `json:"groups,omitempty"`
		Users         []string `json:"users,omitempty"`
		Preconfigured string   `json:"preconfigured,omitempty"`
		ID            string   `json:"id,omitempty"`
		Broadcast     bool     `json:"broadcast,omitempty"`
		Services      []string `json:"services,omitempty"`
	}
	// RegroupCancelRequest ends a regroup.
	RegroupCancelRequest struct {
		Regroup string `json:"regroup"`
	}
	// RegroupListRequest asks for the regroups in force.
	RegroupListRequest struct{}
)

// Regroup is a temporary group in force, made of groups or of users. It takes its settings from a preconfigured group.
type Regroup struct {
	ID            announce.GroupID      `json:"id"`
	Preconfigured announce.GroupID      `json:"preconfigured"`
	Groups        []announce.GroupID    `json:"groups"`
	Users         []announce.UserID     `json:"users"`
	Requester     announce.UserID       `json:"requester,omitzero"`
	Broadcast     bool                  `json:"broadcast"`
	Services      []string              `json:"services"`
	Systems       []groupcfg.SystemName `json:"systems"`
}

// RegroupList is the regroups in force. Unless FromServer is set, it has only those that the device is in.
type RegroupList struct {
	Regroups   []Regroup `json:"regroups"`
	FromServer bool      `json:"from_server"`
}

// RegroupReport is the result of a regroup, or of its cancel, that the server has accepted.
type RegroupReport struct {
	ID announce.GroupID `json:"id"`
	// Reported is false if the server did not say who acknowledged.
	Reported bool `json:"reported"`
	// Unacknowledged holds the first of the members who did not, and More counts the rest.
	Unacknowledged []announce.UserID `json:"unacknowledged"`
	More           int               `json:"more"`
	// Unreachable holds the partner systems that have not answered.
	Unreachable []groupcfg.SystemName `json:"unreachable"`
}
