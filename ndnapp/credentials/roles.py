"""The roles of staff, and the everyday words for them."""

from ndnapp.base.spelling import Vocabulary

# A rank, such as chief or 隊長, is no role: a commander may close any incident.
_WORDS = {
    "commander": "incidentcommander scenecommander 指揮官 指揮者 現場指揮者 現場指揮官 指揮隊長",
    "dispatcher": "dispatch calltaker callhandler telecommunicator 指令員 通信指令員 通信員 指令",
    "doctor": "physician dr md gp surgeon medicaldoctor medicalofficer emergencyphysician "
    "医師 医者 救急医 外科医 内科医 ドクター",
    "nurse": "rn registerednurse staffnurse nursepractitioner 看護師 看護士 看護婦 准看護師 看護職 ナース",
    "paramedic": "medic emt aemt emergencymedicaltechnician ambulancecrew ambulancetechnician "
    "救急救命士 救命士 救急隊員 救急隊",
    "firefighter": "fireman firewoman fireofficer 消防士 消防隊員 消防官 消防吏員 消防団員 消防隊",
    "police": "policeofficer policeman policewoman constable policeconstable 警察 警察官 警官",
    "rescuer": "rescue rescueworker rescueteam searchandrescue sar 救助隊員 救助隊 救助員 レスキュー レスキュー隊員",
    "stretcher": "stretcherbearer stretcherteam bearer litterbearer porter 担架 担架班 担架隊 担架隊員 搬送班 搬送員",
    "volunteer": "helper communityvolunteer cert ボランティア 防災士 自主防災組織 自主防災 協力員",
}
ROLES = tuple(_WORDS)
_VOCABULARY = Vocabulary("role", _WORDS)


def check_role(role: str) -> str:
    return _VOCABULARY.read(role)
